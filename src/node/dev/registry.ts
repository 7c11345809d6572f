import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { lasting } from "../../capnp/capability/error.js";
import { RealDate } from "../../platform/date.js";
import { withoutSecrets } from "../../platform/urls.js";

// The dev registry is a folder with a file for each running Worker, which has the Worker's name.

/** What a dev server tells of a Worker that it runs. */
export interface DevEntry {
  readonly debugPortAddress: string;
  readonly defaultEntrypointService: string;
  /** Has the named entrypoints and the Durable Objects. */
  readonly userWorkerService: string;
  /** Marks the file's owner. */
  readonly instanceId?: string;
}

/** How often an owner touches its file. */
export const HEARTBEAT_MS = 10_000;
const STALE_MS = 90_000;

/** The given folder; or else wrangler's and the Vite plugin's, which differ. */
export function registryFolders(given: unknown): string[] {
  if (given !== undefined && (typeof given !== "string" || given === "")) {
    throw new TypeError("registryPath must be the path of a folder.");
  }
  const { CLOUDFLARE_DEV_REGISTRY_PATH, WRANGLER_REGISTRY_PATH, XDG_CONFIG_HOME, APPDATA } = process.env;
  const only = given ?? CLOUDFLARE_DEV_REGISTRY_PATH;
  if (only) return [resolve(only)];
  const home = homedir();
  const byPlatform: Partial<Record<NodeJS.Platform, string>> = {
    darwin: join(home, "Library", "Preferences"),
    win32: join(APPDATA || join(home, "AppData", "Roaming"), "xdg.config"),
  };
  const config = XDG_CONFIG_HOME || (byPlatform[process.platform] ?? join(home, ".config"));
  const wranglers = join(existsSync(join(home, ".wrangler")) ? home : config, ".wrangler", "registry");
  return [...new Set([resolve(WRANGLER_REGISTRY_PATH || wranglers), resolve(config, "cloudflare/dev-registry/v5")])];
}

/** Names like these are the registry's own bookkeeping. */
export function isReserved(name: string): boolean {
  return /^(\.|__)/.test(name);
}

/** When the file's owner last touched it. Undefined if there is no file, or if its owner has been silent too long. */
export function lastTouched(file: string): number | undefined {
  const found = statSync(file, { throwIfNoEntry: false });
  return found?.isFile() && RealDate.now() - found.mtimeMs < STALE_MS ? found.mtimeMs : undefined;
}

/** Undefined if the file is gone, or is being written. */
export function readEntry(file: string): Partial<DevEntry> | undefined {
  try {
    return Object(JSON.parse(readFileSync(file, "utf8")));
  } catch (thrown) {
    if (thrown instanceof SyntaxError || (thrown as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw thrown;
  }
}

/** The file of each running Worker. A killed server leaves its file behind, so the one touched last counts. */
export function runningWorkers(folders: readonly string[]): Map<string, string> {
  const files = folders.filter(existsSync).flatMap((folder) =>
    readdirSync(folder).flatMap((name) => {
      const touched = isReserved(name) ? undefined : lastTouched(join(folder, name));
      return touched === undefined ? [] : [{ name, file: join(folder, name), touched }];
    }),
  );
  return new Map(files.sort((a, b) => a.touched - b.touched).map(({ name, file }) => [name, file]));
}

/** A Worker that is starting is not in the registry yet. */
export class NotRunning extends Error {}

/** Undefined while the file is being written. Throws if the Worker is not running, or cannot be reached this way. */
export function findWorker(folders: readonly string[], worker: string): DevEntry | undefined {
  let running: Map<string, string>;
  try {
    running = runningWorkers(folders);
  } catch (cause) {
    const fault = `The dev registry cannot be read: ${(cause as Error).message}.`;
    throw lasting(new Error(`${fault} Check that folder, or set registryPath.`, { cause }));
  }
  const file = running.get(worker);
  if (!file) {
    const others =
      running.size > 0 ? `These are running: ${[...running.keys()].sort().join(", ")}.` : "None is running.";
    const advice = `Start it with "wrangler dev" or Vite, or check the name. The registry is ${folders.join(" and ")}.`;
    throw new NotRunning(`No Worker named "${withoutSecrets(worker)}" is running. ${others} ${advice}`);
  }
  const entry = readEntry(file);
  if (!entry) return undefined;
  const fields = [entry.debugPortAddress, entry.defaultEntrypointService, entry.userWorkerService];
  if (fields.every((field) => typeof field === "string")) return entry as DevEntry;
  const remedy = "Update wrangler, or the Vite plugin.";
  throw lasting(new Error(`The dev server that runs "${worker}" does not announce a debug port. ${remedy}`));
}
