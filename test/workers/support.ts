import { fileURLToPath } from "node:url";
import { connect } from "capnp-jsrpc/node";
import { buildSync } from "esbuild";
import { afterAll } from "vitest";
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
      external: ["cloudflare:*", "workerd:*", "node:*"],
      alias: {
        "capnp-jsrpc/gateway": path("../../src/gateway.ts"),
        "capnp-jsrpc/otel": path("../../src/otel.ts"),
        "capnp-jsrpc/workers": path("../../src/workers.ts"),
        "capnp-jsrpc": path("../../src/index.ts"),
      },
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

/** gateway.js, for as long as the test file runs. */
export async function startGateway(options: Partial<WorkerdOptions> = {}) {
  const worker = await startWorker(new URL("gateway.js", import.meta.url), {
    durableObjects: { ROOMS: "Room" },
    extra: { bindings: ['(name = "API", service = (name = "main", entrypoint = "Api"))'] },
    ...options,
  });
  afterAll(() => worker.stop());
  return {
    ...worker,
    /** A binding to `path`, which is served with the options `served`. */
    open: (path: string, served = {}) => connect(`${worker.ws}/${path}?options=${JSON.stringify(served)}`),
    report: async () => (await fetch(`${worker.http}/report`)).json(),
  };
}

export const EMPTY_TABLES = { questions: 0, answers: 0, imports: 0, exports: 0 };
