import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { RealDate } from "../../platform/date.js";

/** What `wrangler dev` tells of a Worker that it runs. */
export interface DevEntry {
  readonly debugPortAddress: string;
  readonly defaultEntrypointService: string;
  /** Has the named entrypoints and the Durable Objects. */
  readonly userWorkerService: string;
}

/** wrangler touches a live file every ten seconds. */
const STALE_MS = 90_000;

/** Where wrangler keeps a file for each running Worker. */
export function defaultRegistryPath(): string {
  const { CLOUDFLARE_DEV_REGISTRY_PATH, WRANGLER_REGISTRY_PATH, XDG_CONFIG_HOME, APPDATA } = process.env;
  const moved = CLOUDFLARE_DEV_REGISTRY_PATH || WRANGLER_REGISTRY_PATH;
  if (moved) return moved;
  const home = homedir();
  if (existsSync(join(home, ".wrangler"))) return join(home, ".wrangler", "registry");
  const byPlatform: Partial<Record<NodeJS.Platform, string>> = {
    darwin: join(home, "Library", "Preferences"),
    win32: join(APPDATA || join(home, "AppData", "Roaming"), "xdg.config"),
  };
  return join(XDG_CONFIG_HOME || (byPlatform[process.platform] ?? join(home, ".config")), ".wrangler", "registry");
}

function runningWorkers(registry: string): string[] {
  const isLive = (name: string): boolean => {
    // Names like these are the registry's own bookkeeping.
    if (/^(\.|__)/.test(name)) return false;
    const file = statSync(join(registry, name), { throwIfNoEntry: false });
    return file?.isFile() === true && RealDate.now() - file.mtimeMs < STALE_MS;
  };
  return existsSync(registry) ? readdirSync(registry).filter(isLive).sort() : [];
}

/** Undefined while the file is being written. Throws if the Worker is not running, or cannot be reached this way. */
export function readDevEntry(registry: string, worker: string): DevEntry | undefined {
  const running = runningWorkers(registry);
  if (!running.includes(worker)) {
    const others = running.length > 0 ? `These are running: ${running.join(", ")}.` : "None is running.";
    const advice = `Start it with "wrangler dev", or check the name. The registry is ${registry}.`;
    throw new Error(`No Worker named "${worker}" is running. ${others} ${advice}`);
  }
  let entry: Partial<DevEntry> | null;
  try {
    entry = JSON.parse(readFileSync(join(registry, worker), "utf8"));
  } catch (thrown) {
    if (thrown instanceof SyntaxError || (thrown as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw thrown;
  }
  const fields = [entry?.debugPortAddress, entry?.defaultEntrypointService, entry?.userWorkerService];
  if (fields.every((field) => typeof field === "string")) return entry as DevEntry;
  throw new Error(`The wrangler that runs "${worker}" does not announce a debug port. Update wrangler.`);
}
