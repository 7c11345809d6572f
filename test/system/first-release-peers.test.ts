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
import { firstRelease, importFirstRelease } from "../support/first-release.js";
import { projectOn } from "./first-release-project.js";

const old = { ...(await importFirstRelease()), ...(await importFirstRelease("./node")) };

describe("the bytes that 0.1.0 stores", () => {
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
    const promised = read(join(firstRelease(), "test/jsvalue/stored-values.json"));
    expect(read("test/jsrpc/jsvalue/stored-values.json")).toMatchObject(promised);
  });
});

describe("0.1.0, which knows no registered types,", () => {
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

/** 0.1.0's shared suite, which uses only its exports, along with the library that it then runs on. */
function suiteOn(release) {
  const project = projectOn(release, ["test/suite"]);
  const suite = join(project, "test/suite");
  for (const name of readdirSync(suite, { recursive: true }).filter((file) => file.endsWith(".js"))) {
    const text = readFileSync(join(suite, name), "utf8");
    writeFileSync(join(suite, name), text.replace('"cloudflare:workers"', '"capnp-jsrpc"'));
  }
  const parts = ["capnp-jsrpc", "capnp-jsrpc/node", "./test/suite/run.js", "./test/suite/service.js"];
  const contents = parts.map((part) => `export * from "${part}";`).join("\n");
  // Anywhere else, vitest would give it this repository's source for "capnp-jsrpc".
  const outfile = join(project, "node_modules/end.mjs");
  buildSync({
    stdin: { contents, resolveDir: project },
    bundle: true,
    external: ["ws"],
    format: "esm",
    platform: "node",
    outfile,
  });
  return import(outfile);
}

const ends = { "0.1.0": await suiteOn("0.1.0"), "this release": await suiteOn("this release") };
const traits = {
  runtime: "node",
  pushes: true,
  duplicatesStubs: true,
  enhancedErrors: true,
  float16: "Float16Array" in globalThis,
};

describe.each([
  ["0.1.0", "this release", "no"],
  ["this release", "0.1.0", "no"],
  ["0.1.0", "this release", "every"],
  ["this release", "0.1.0", "every"],
])("0.1.0's suite, as %s calls %s, with %s new feature on", async (from, to, features) => {
  const optionsOf = (release) => (features === "every" && release !== "0.1.0" ? everyFeature() : {});
  const [caller, callee] = [ends[from], ends[to]];
  const third = await caller.serve(caller.Service, optionsOf(from));
  const next = callee.connect(third.address, optionsOf(to));
  const server = await callee.serve(callee.Service, { env: { NEXT: next }, ...optionsOf(to) });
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
