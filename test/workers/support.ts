import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { startWorkerd, type WorkerdOptions } from "../../src/launcher/workerd.js";
import { current } from "../support/releases.js";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
const bundles = new Map<string, string>();

/** A Worker and the library as one module, as wrangler would build it. */
export function bundle(entry: URL): string {
  if (!bundles.has(entry.href)) {
    const { outputFiles } = buildSync({
      entryPoints: [fileURLToPath(entry)],
      bundle: true,
      write: false,
      format: "esm",
      target: "es2022",
      external: ["cloudflare:*", "node:*"],
      alias: { "capnp-jsrpc/workers": path("../../src/workers.ts"), "capnp-jsrpc": path("../../src/index.ts") },
      // The package names its files with side effects as they are in dist/.
      ignoreAnnotations: true,
    });
    bundles.set(entry.href, outputFiles[0].text);
  }
  return bundles.get(entry.href);
}

/** Runs a Worker with only what production has: no `--experimental`, and no flags. */
export async function startWorker(entry: URL, options: Partial<WorkerdOptions> = {}) {
  const workerd = await startWorkerd({
    binary: current.binary,
    compatibilityDate: "2026-06-01",
    experimental: false,
    modules: { "worker.js": bundle(entry) },
    ...options,
  });
  const host = workerd.addresses.http;
  return { ...workerd, ws: `ws://${host}`, http: `http://${host}` };
}
