import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { repository, started } from "../node/programs.js";
import { folder } from "../node/support.js";

test("with the real SDK, one trace spans three processes, failures and timeouts included", async () => {
  const outfile = join(folder(), "node.mjs");
  const source = (file) => join(repository, "src", file);
  buildSync({
    entryPoints: [join(repository, "test/system/otel-node.ts")],
    alias: {
      "capnp-jsrpc": source("index.ts"),
      "capnp-jsrpc/node": source("node.ts"),
      "capnp-jsrpc/otel": source("otel.ts"),
      "@opentelemetry/api": join(repository, "test/system/node_modules/@opentelemetry/api"),
    },
    banner: { js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);' },
    external: ["ws"],
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20",
    outfile,
  });
  const start = (...args) => started(process.execPath, [outfile, ...args]);
  const bank = start("Bank");
  const shop = start("Shop", (await bank.printed(/at (\S+)\n/))[1]);
  const client = start("client", (await shop.printed(/at (\S+)\n/))[1]);
  const outputs = await Promise.all([
    client.printed(/^.*checkout.*\n/s),
    shop.printed(/^.*Shop\/never.*\n/s),
    bank.printed(/^.*charge.*\n/s),
  ]);
  const spans = outputs.flatMap(([text]) => text.match(/^\{.*/gm).map((line) => JSON.parse(line)));

  const lineage = (span) =>
    span
      ? [
          ...lineage(spans.find(({ spanId }) => spanId === span.parent)),
          `${span.role} ${["internal", "server", "client"][span.kind]} ${span.name}`,
        ]
      : [];
  const named = (name) => spans.find((span) => span.name === name);
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1);
  expect(lineage(named("Bank/charge"))).toEqual([
    "client internal checkout",
    "client client order",
    "Shop server Shop/order",
    "Shop client charge",
    "Bank server Bank/charge",
  ]);
  expect(named("Bank/charge")).toMatchObject({
    attributes: {
      "rpc.system": "capnp_jsrpc",
      "rpc.service": "Bank",
      "rpc.method": "charge",
      "error.type": "RangeError",
    },
    status: { code: 2, message: "no funds" },
  });
  expect([
    named("order").status.code,
    named("never").attributes["error.type"],
    named("Shop/never").attributes["error.type"],
  ]).toEqual([0, "TimeoutError", "AbortError"]);
});
