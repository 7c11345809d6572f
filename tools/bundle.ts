import { join } from "node:path";
import { build, type Plugin } from "esbuild";

/** The entries that share state. Each of the others is a program of its own, or needs nothing of these. */
const ENTRIES = ["index", "client", "node", "wrangler", "capnp", "workers", "gateway", "conformance"];

/**
 * Makes each of Node's modules load at its first use. Importing `http`, `tls`, `crypto` and `zlib` takes longer than
 * loading all of our own code, and most programs use few of them.
 */
const lazyBuiltins: Plugin = {
  name: "lazy-builtins",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path, namespace }) =>
      namespace === "lazy" ? { path, external: true } : { path, namespace: "lazy" },
    );
    // esbuild reads a CommonJS module's exports at each use, through a copy that keeps the prototype.
    bundler.onLoad({ filter: /^node:/, namespace: "lazy" }, ({ path }) => ({
      contents: `module.exports = require("lazy-module").lazyModule(${JSON.stringify(path)});`,
    }));
    bundler.onResolve({ filter: /^lazy-module$/ }, ({ path }) => ({ path, namespace: "lazy" }));
    bundler.onLoad({ filter: /^lazy-module$/, namespace: "lazy" }, () => ({
      contents: `import { createRequire } from "node:module";
        export function lazyModule(name) {
          let loaded;
          const load = () => (loaded ??= process.getBuiltinModule?.(name) ?? createRequire(import.meta.url)(name));
          return Object.create(new Proxy({}, { get: (_, key) => (key === "__esModule" ? false : load()[key]) }));
        }`,
    }));
  },
};

/** This module reads the files beside it, so it stays where tsc puts it. */
const workerModulesInPlace: Plugin = {
  name: "worker-modules-in-place",
  setup(bundler) {
    bundler.onResolve({ filter: /\/worker-modules\.js$/ }, () => ({
      path: "./conformance/suites/worker-modules.js",
      external: true,
    }));
  },
};

/**
 * Writes `NAME.bundle.js` for each entry, and the chunks that they share. A runtime loads these, since a few files load
 * far sooner than hundreds. A bundler takes the modules beside them, of which it can leave more out.
 */
export async function bundle(source: string, outdir: string): Promise<void> {
  await build({
    entryPoints: ENTRIES.map((name) => join(source, `${name}.ts`)),
    entryNames: "[name].bundle",
    chunkNames: "[hash].bundle",
    outdir,
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "neutral",
    target: "es2022",
    packages: "external",
    external: ["cloudflare:workers"],
    // package.json names the files with side effects as they are in dist/.
    ignoreAnnotations: true,
    // Names stay, for stacks and for `constructor.name`.
    minifyWhitespace: true,
    lineLimit: 160,
    sourcemap: true,
    sourcesContent: false,
    plugins: [lazyBuiltins, workerModulesInPlace],
  });
}
