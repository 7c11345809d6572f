import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      // The shared suite is one program for workerd and for Node: only this import differs.
      { find: /^(cloudflare:workers|capnp-jsrpc)$/, replacement: source("index.ts") },
      { find: /^capnp-jsrpc\/(\w+)$/, replacement: source("$1.ts") },
    ],
  },
  test: {
    testTimeout: 30_000,
    hookTimeout: 60_000,
    execArgv: ["--expose-gc"],
    projects: [
      { extends: true, test: { name: "default", include: ["test/**/*.test.ts"], exclude: ["test/system/**"] } },
      { extends: true, test: { name: "system", include: ["test/system/**/*.test.ts"], testTimeout: 180_000 } },
    ],
  },
});
