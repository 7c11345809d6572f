import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { startWorkerd } from "../src/launcher/workerd.js";
import { current, optionsFor } from "./support/releases.js";
import { SMOKE_RESULT } from "./transport/smoke.js";
import { bundle, scratch } from "./transport/support.js";

const BROWSER = { platform: "browser" };

test.each(["capnp-jsrpc", "../../src/capnp.js"])(
  "a browser bundle of %s needs no Node module and no package",
  (entry) => {
    const { imports, files } = bundle(`export * from "${entry}";`, { ...BROWSER, external: ["node:*"] });
    expect(imports).toEqual([]);
    expect(files).toContain("src/capnp/rpc/peer.ts");
    expect(files.filter((file) => !file.startsWith("src/"))).toEqual([]);
  },
);

test("calls and disposal work without Promise.withResolvers, Symbol.dispose, process and Buffer", () => {
  const program = bundle(
    `import { bind } from "capnp-jsrpc";
    import { Smoke, smoke } from "./smoke.js";
    globalThis.result = smoke(bind(Smoke));`,
    { ...BROWSER, format: "iife" },
  ).text;
  // Node's own web classes need the real globals, so the program alone gets a reduced set.
  const main = `
    const without = (real, ...names) => {
      const added = {};
      return new Proxy(function () {}, {
        get: (_, key) => (names.includes(key) ? added[key] : key === "prototype" ? real.prototype : bound(real, key)),
        set: (_, key, value) => Reflect.set(names.includes(key) ? added : real, key, value),
        apply: (_, __, args) => real(...args),
        construct: (_, args) => new real(...args),
      });
    };
    const bound = (real, key) => (real === Promise && typeof real[key] === "function" ? real[key].bind(real) : real[key]);
    ((Symbol, Promise, globalThis, process, Buffer, setImmediate) => {
      const absent = [Symbol.dispose, Symbol.asyncDispose, Promise.withResolvers, globalThis.process, process, Buffer];
      if (absent.some(Boolean)) throw new Error("The globals were not removed.");
      ${program}
    })(
      without(Symbol, "dispose", "asyncDispose"),
      without(Promise, "withResolvers"),
      without(globalThis, "process", "Buffer", "setImmediate"),
    );
    console.log(JSON.stringify(await globalThis.result));`;
  const output = execFileSync(process.execPath, ["main.mjs"], { cwd: scratch({ "main.mjs": main }), timeout: 25_000 });
  expect(JSON.parse(String(output))).toEqual(SMOKE_RESULT);
});

test("importing only serialize leaves the RPC code out of a bundle", () => {
  const { files } = bundle('export { serialize } from "capnp-jsrpc";', BROWSER);
  expect(files).toContain("src/clone/serializer.ts");
  const rpc = /^src\/(capnp|transport|generated|jsrpc\/(service|session|calls|stubs)|features\/(streams|sockets))\//;
  expect(files.filter((file) => rpc.test(file))).toEqual([]);
});

test("a Worker without nodejs_compat can import the whole library at its global scope", async () => {
  const main = `import * as library from "library.js";
    class Adder extends library.WorkerEntrypoint { add(a, b) { return a + b; } }
    export default { fetch: async () => Response.json(await library.bind(Adder).add(1, 2)) };`;
  await using workerd = await startWorkerd({
    ...optionsFor(current),
    compatibilityFlags: [],
    modules: { "main.js": main, "library.js": bundle('export * from "capnp-jsrpc";', BROWSER).text },
  });
  expect(await (await fetch(`http://${workerd.addresses.http}/`)).text(), workerd.stderr()).toBe("3");
});
