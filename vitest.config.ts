import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url));
const testsIn = (...folders: string[]) => folders.map((folder) => `test/${folder}/**/*.test.ts`);

/** Those outside test/system are slow, since they start a process or a whole run for each case. */
const SYSTEM = [
  ...testsIn("system", "pairs"),
  "test/cli/{call,conformance}.test.ts",
  "test/conformance/{broken-peers,runner}.test.ts",
];
/** These leave nothing running, so they share processes: starting one, and warming up tsc, costs more than they do. */
const PURE = [...testsIn("capnp/wire", "clone", "codegen", "jsrpc/jsvalue", "package", "types"), "test/layers.test.ts"];

export default defineConfig({
  resolve: {
    alias: [
      // The shared suite is one program for workerd and for Node: only this import differs.
      { find: /^(cloudflare:workers|capnp-jsrpc)$/, replacement: source("index.ts") },
      { find: /^capnp-jsrpc\/(\w+)$/, replacement: source("$1.ts") },
    ],
  },
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { interval: 10, timeout: 10_000 } },
    execArgv: ["--expose-gc"],
    // Many files spend their time waiting for a timer or another process.
    maxWorkers: availableParallelism() + 1,
    // Intercepted output is a call to vitest's main process. A warning that the garbage collector sets off as a file
    // ends would leave that call pending, which fails the run with an unhandled error.
    disableConsoleIntercept: true,
    projects: [
      { extends: true, test: { name: "default", include: ["test/**/*.test.ts"], exclude: [...SYSTEM, ...PURE] } },
      {
        extends: true,
        test: { name: "pure", include: PURE, isolate: false, setupFiles: ["test/support/fresh-modules.ts"] },
      },
      {
        extends: true,
        test: {
          name: "system",
          // The last two are in both projects, and keep what is slow for this one.
          include: [...SYSTEM, "test/suite/*.test.ts", "test/fuzz.test.ts"],
          provide: { system: true },
          testTimeout: 180_000,
          hookTimeout: 180_000,
          // Compilers, browsers and dev servers keep a core busy each.
          maxWorkers: availableParallelism(),
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});
