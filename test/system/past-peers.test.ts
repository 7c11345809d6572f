import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deserialize, WorkerEntrypoint } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { buildSync } from "esbuild";
import fc from "fast-check";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { anyValue, structure } from "../clone/support.js";
import { Declined, Link, lookAlikes, Money, tagged, types } from "../jsrpc/jsvalue/registered-types.js";
import { storedValues } from "../jsrpc/jsvalue/stored-values.js";
import { everyFeature } from "../suite/features.js";
import { eventually } from "../support/eventually.js";
import { importRelease, pastReleases, treeOf } from "../support/past-releases.js";
import { pastProject } from "./past-project.js";

const FIXTURES = "test/jsrpc/jsvalue/stored-values.json";

describe.each(pastReleases)("the bytes that %s stores", async (release) => {
  const old = await importRelease(release);

  test("open as the values that they were", () => {
    const check = (value) => {
      const bytes = old.serialize(value);
      expect(structure(deserialize(bytes))).toEqual(structure(old.deserialize(bytes)));
    };
    fc.assert(fc.property(anyValue, check), { seed: 1, numRuns: 500 });
  });

  test.each(Object.entries(storedValues))("lose nothing of: %s", (_, value) => {
    const bytes = old.serialize(value);
    expect(old.serialize(deserialize(bytes))).toEqual(old.serialize(old.deserialize(bytes)));
  });

  test("are never taken for a registered type", () => {
    expect(structure(deserialize(old.serialize(lookAlikes), { types }))).toEqual(structure(lookAlikes));
  });

  test("are still among the fixtures, unchanged", () => {
    const read = (path) => JSON.parse(readFileSync(path, "utf8"));
    const promised = read(join(treeOf(release), release === "0.1.0" ? "test/jsvalue/stored-values.json" : FIXTURES));
    expect(read(FIXTURES)).toMatchObject(promised);
  });
});

test("the registered types that 0.2.0 stores open as those types", async () => {
  const old = await importRelease("0.2.0");
  const link = Object.assign(new Link(), { price: new Money(5), error: new Declined(new Money(7)), lookAlikes });
  link.self = link;
  const copy = deserialize(old.serialize(link, { types }), { types });
  expect([copy.constructor, copy.self === copy, copy.price.cents]).toEqual([Link, true, 5]);
  expect([copy.error.constructor, copy.error.amount.cents]).toEqual([Declined, 7]);
  expect(structure(copy.lookAlikes)).toEqual(structure(lookAlikes));
});

describe("0.1.0, which knows no registered types,", async () => {
  const old = { ...(await importRelease("0.1.0")), ...(await importRelease("0.1.0", "./node")) };

  async function between(server, client, options) {
    const binding = client(server.address, options);
    onTestFinished(() => {
      binding[Symbol.dispose]();
      return server.close();
    });
    return binding;
  }

  test("sees them as plain data and gives them back, and data that looks like them stays data", async () => {
    const seen = vi.fn((value) => value);
    const echo = await between(
      await old.serve({ echo: seen, relay: (callback) => callback() }, { address: "127.0.0.1:0" }),
      connect,
      { types },
    );
    const link = Object.assign(new Link(), { price: new Money(5) });
    link.self = link;
    const [copy, data] = await echo.echo([link, lookAlikes]);
    expect(seen.mock.calls[0][0][0].data.price).toEqual(tagged);
    expect([copy.constructor, copy.self === copy, copy.price.cents]).toEqual([Link, true, 5]);
    expect(structure(data)).toEqual(structure(lookAlikes));
    const error = await echo.relay(() => Promise.reject(new Declined(new Money(5)))).catch((caught) => caught);
    expect([error.constructor, error.amount.cents]).toEqual([Declined, 5]);
  });

  test("can store one, and pass it to a service that has the type", async () => {
    class Till extends WorkerEntrypoint {
      price() {
        return new Money(5);
      }
      cents(price) {
        return price.cents;
      }
    }
    const till = await between(await serve(Till, { address: "127.0.0.1:0", types }), old.connect, {});
    expect(await till.cents(old.deserialize(old.serialize(await till.price())))).toBe(5);
  });
});

/** A release's shared suite, which uses only its exports, along with the library that it then runs on. */
function suiteOf(release, runsOn) {
  const project = pastProject(release, ["test/suite"], runsOn);
  const suite = join(project, "test/suite");
  for (const name of readdirSync(suite, { recursive: true }).filter((file) => file.endsWith(".js"))) {
    const text = readFileSync(join(suite, name), "utf8");
    writeFileSync(join(suite, name), text.replace('"cloudflare:workers"', '"capnp-jsrpc"'));
  }
  const parts = ["capnp-jsrpc", "capnp-jsrpc/node", "./test/suite/run.js", "./test/suite/service.js"];
  if (release !== "0.1.0") parts.push("./test/suite/features.ts");
  const contents = parts.map((part) => `export * from "${part}";`).join("\n");
  // Anywhere else, vitest would give it this repository's source for "capnp-jsrpc".
  const outfile = join(project, "node_modules/end.mjs");
  buildSync({
    stdin: { contents, resolveDir: project },
    bundle: true,
    external: ["ws", "@opentelemetry/api"],
    format: "esm",
    platform: "node",
    outfile,
  });
  return import(outfile);
}

const NOW = "this release";
const suites = {};
for (const release of pastReleases) {
  suites[release] = { [release]: await suiteOf(release, release), [NOW]: await suiteOf(release, NOW) };
}
const traits = {
  runtime: "node",
  pushes: true,
  duplicatesStubs: true,
  enhancedErrors: true,
  float16: "Float16Array" in globalThis,
};

describe.each(
  pastReleases.flatMap((release) =>
    ["no", "every"].flatMap((features) => [
      [release, release, NOW, features],
      [release, NOW, release, features],
    ]),
  ),
)("%s's suite, as %s calls %s, with %s feature on", async (release, from, to, features) => {
  const exportsOf = ({ Service }) => (release === "0.1.0" ? {} : { exports: { Service } });
  const optionsOf = (end) => ({
    // A case makes the body of a fetch() fail.
    onWarning: (warning) => expect(warning.cause.message).toBe("source failed"),
    ...(features === "every" && end !== "0.1.0" && (suites[release][end].everyFeature ?? everyFeature)()),
  });
  const [caller, callee] = [suites[release][from], suites[release][to]];
  const third = await caller.serve(caller.Service, { ...exportsOf(caller), ...optionsOf(from) });
  const next = callee.connect(third.address, optionsOf(to));
  const server = await callee.serve(callee.Service, { env: { NEXT: next }, ...exportsOf(callee), ...optionsOf(to) });
  const binding = caller.connect(server.address, optionsOf(from));
  afterAll(async () => {
    for (const each of [binding, next]) each[Symbol.dispose]();
    await Promise.all([server, third].map((each) => each.close({ timeoutMs: 50 })));
  });

  const pairing = { caller: traits, callee: traits };
  const names = Object.keys(caller.cases).filter((name) => caller.cases[name].applies?.(pairing) ?? true);
  test.each(names)("%s", async (name) => {
    await caller.runCase(binding, { name, ...pairing, timeout: 60_000 });
    const empty = { questions: 0, answers: 0, imports: 0, exports: 0 };
    const tables = () => [caller.stats(binding), callee.stats(server), callee.stats(next), caller.stats(third)];
    await eventually(() => expect(tables()).toMatchObject([empty, empty, empty, empty]), {
      interval: 2,
    });
  });
});
