import { mkdirSync, rmdirSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { sleep } from "../../platform/timers.js";

const PATIENCE_MS = 3000;

const disposers: (() => Promise<unknown>)[] = [];
const markers: string[] = [];
let isEnding = false;

export function disposeAtEnd(disposer: () => Promise<unknown>): void {
  disposers.push(disposer);
}

/**
 * wrangler builds in a project's `.wrangler/tmp`, and leaves the folder. The last host to end removes it, if it is
 * empty. A marker keeps another host from doing so just as this one's wrangler is about to write there.
 */
export function useTemporaryFolder(project: string): void {
  const marker = join(project, ".wrangler/tmp", `jsrpc-${process.pid}`);
  mkdirSync(marker, { recursive: true });
  markers.push(marker);
}

/** Ends this process, with all that it has started and written. */
export async function end(scratch: string): Promise<void> {
  if (isEnding) return;
  isEnding = true;
  await Promise.race([Promise.allSettled(disposers.map((disposer) => disposer())), sleep(PATIENCE_MS)]);
  // wrangler and Miniflare remove their files on this event, which the signal below would skip.
  attempt(() => process.emit("exit", 0));
  for (const marker of markers) {
    for (const folder of [marker, dirname(marker), dirname(dirname(marker))]) attempt(() => rmdirSync(folder));
  }
  attempt(() => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
  // The group may still hold esbuild, or a custom build. Windows has no groups.
  attempt(() => process.kill(-process.pid, "SIGKILL"));
  process.exit();
}

function attempt(step: () => unknown): void {
  try {
    step();
  } catch {
    // The steps after it must run all the same.
  }
}
