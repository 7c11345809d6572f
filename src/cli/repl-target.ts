import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { findWorker, registryFolders, runningWorkers } from "../node/dev/registry.js";
import { connectDev } from "../node.js";
import { dispose } from "../platform/dispose.js";
import type { Wrangler } from "../wrangler/host/tools.js";
import { findConfig, findWrangler } from "../wrangler/project.js";
import { startWorker } from "../wrangler.js";

export interface ReplOptions {
  eval?: string;
  config?: string;
  env?: string;
}

/** The Worker of a prompt. */
export interface Target {
  readonly title: string;
  readonly worker: object;
  /** An error if the Worker runs but does not hand it out. */
  readonly env: object | Error;
  close(): unknown;
}

export async function openTarget(name: string | undefined, options: ReplOptions): Promise<Target> {
  if (name !== undefined) return attach(name);
  const running = [...runningWorkers(registryFolders(undefined)).keys()].sort();
  const configPath = options.config === undefined ? findConfig() : resolve(options.config);
  if (configPath === undefined) {
    if (running.length === 1) return attach(running[0]);
    const remedy =
      running.length > 0 ? `Name one of the running Workers: ${running.join(", ")}.` : "No Worker is running.";
    throw new Error(`This folder has no wrangler config. ${remedy}`);
  }
  if (running.length > 0) {
    const wrangler: Wrangler = createRequire(import.meta.url)(findWrangler(configPath));
    const own = wrangler.unstable_readConfig({ config: configPath, env: options.env }, { hideWarnings: true }).name;
    if (own && running.includes(own)) return attach(own);
  }
  // The data of `wrangler dev`, also from a folder below the project's.
  const persist = { path: join(dirname(configPath), ".wrangler/state/v3") };
  const worker = await startWorker({ configPath, environment: options.env, persist });
  return { title: `Started ${configPath} at ${worker.url}`, worker, env: worker.env, close: worker.dispose };
}

async function attach(name: string): Promise<Target> {
  // A wrong name should fail at once.
  findWorker(registryFolders(undefined), name);
  const worker = connectDev(name);
  const env = await worker.env().catch((error: Error) => error);
  return { title: `Connected to ${name}`, worker, env, close: () => worker[dispose]() };
}
