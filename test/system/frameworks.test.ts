import { execFile } from "node:child_process";
import { copyFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { bind, RpcTarget, WorkerEntrypoint } from "capnp-jsrpc";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { repository } from "../node/programs.js";
import { folder } from "../node/support.js";
import { nodeBinary } from "./tools.js";

const require = createRequire(import.meta.url);

/** A project with the library as one file, and the given files. */
function projectWith(files) {
  const project = folder();
  const stdin = { contents: 'export * from "./src/index.ts"; export * from "./src/node.ts";', resolveDir: repository };
  const build = {
    stdin,
    bundle: true,
    format: "cjs",
    platform: "node",
    target: "node20",
    external: ["ws"],
    logLevel: "error",
  };
  buildSync({ ...build, outfile: join(project, "library.cjs") });
  copyFileSync(join(repository, "test/system/runner-spec.cjs"), join(project, "cases.cjs"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(project, name), text);
  return project;
}

async function run(project, args, node = process.execPath) {
  const env = { PATH: process.env.PATH, NO_COLOR: "1" };
  const { stdout, stderr } = await promisify(execFile)(node, args, { cwd: project, env, timeout: 100_000 });
  return stdout + stderr;
}

test.each(["node", "jsdom"])(
  "a service and its client run in jest's %s environment, with fake timers",
  async (environment) => {
    const testEnvironment = require.resolve(`jest-environment-${environment}`);
    const project = projectWith({
      "package.json": JSON.stringify({ jest: { testEnvironment, transform: {}, testTimeout: 60_000 } }),
      "a.test.js": `const load = (before) => (before(), jest.resetModules(), require("./library.cjs"));
      require("./cases.cjs")({ test, expect, afterEach, mocks: jest, load });`,
    });
    expect(
      await run(project, [require.resolve("jest/bin/jest"), "--runInBand", "--no-cache", "--no-watchman"]),
    ).toContain("4 passed");
  },
);

test("and under vitest, with fake timers", async () => {
  const project = projectWith({
    "a.test.mjs": `import { createRequire } from "node:module";
      import { afterEach, expect, test, vi } from "vitest";
      const require = createRequire(import.meta.url);
      const load = (before) => (before(), delete require.cache[require.resolve("./library.cjs")], require("./library.cjs"));
      require("./cases.cjs")({ test, expect, afterEach, mocks: vi, load, sharesProcess: true });`,
  });
  symlinkSync(join(repository, "node_modules"), join(project, "node_modules"));
  const vitest = [join(repository, "node_modules/vitest/vitest.mjs"), "run", "--pool=threads", "--testTimeout=60000"];
  expect(await run(project, vitest)).toContain("4 passed");
});

test.each([20, 22, 24])(
  "on Node %i, node:test's fake timers and a lazy import inside a request change nothing",
  async (major) => {
    const project = projectWith({
      "a.cjs": `const { AsyncLocalStorage } = require("node:async_hooks");
      require("node:test").mock.timers.enable();
      const user = new AsyncLocalStorage();
      user.run("ada", async () => {
        const { connect, serve } = require("./library.cjs");
        const server = await serve({ who() { const seen = user.getStore(); user.enterWith("bob"); return seen; } });
        const api = connect(server.address);
        const seen = new Set(await Promise.all(Array.from({ length: 200 }, () => api.who())));
        api[Symbol.dispose]();
        await server.close();
        console.log("saw", ...seen, "as", user.getStore());
      });`,
    });
    expect(await run(project, ["a.cjs"], nodeBinary(major))).toContain("saw undefined as ada");
  },
);

test("bindings, stubs and promises stay themselves in Vue's state", async () => {
  const { computed, reactive, ref, toRaw, watch, nextTick } = require("vue");
  class Thing extends RpcTarget {
    ping() {
      return 1;
    }
  }
  class Api extends WorkerEntrypoint {
    thing() {
      return new Thing();
    }
    use(thing) {
      return thing.ping();
    }
  }
  using api = bind(Api);
  using promise = api.thing();
  const [binding, stub, state] = [ref(api), ref(await promise), reactive({ api, promise, list: [] })];
  let changes = 0;
  watch([state, stub], () => changes++, { deep: true });
  state.list.push(stub.value);
  await nextTick();
  expect([binding.value === api, toRaw(state.api) === api, changes]).toEqual([true, true, 1]);
  const calls = [stub.value.ping(), state.promise.ping(), computed(() => state.api).value.use(state.list[0])];
  expect(await Promise.all(calls)).toEqual([1, 1, 1]);
});
