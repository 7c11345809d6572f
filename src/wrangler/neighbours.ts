import { renameSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { lastTouched, readEntry, registryFolders } from "../node/dev/registry.js";
import { RealDate } from "../platform/date.js";
import { type Cancel, guardAfter } from "../platform/timers.js";

const REFRESH_MS = 500;

/** Those of this process, the latest first. */
const all: Neighbours[] = [];

/**
 * Each `startWorker` has a registry of its own, so that two of one name never meet. This copies into it the entries of
 * the Workers that it binds to and does not run: from another `startWorker` of this process, or from a dev server.
 */
export class Neighbours {
  #own: readonly string[] = [];
  #wanted: readonly string[] = [];
  #cancel: Cancel | undefined;

  constructor(private readonly folder: string) {}

  join(own: readonly string[], wanted: readonly string[]): void {
    [this.#own, this.#wanted] = [own, wanted];
    all.unshift(this);
    for (const each of all) each.#refresh();
  }

  leave(): void {
    this.#cancel?.();
    if (all.includes(this)) all.splice(all.indexOf(this), 1);
  }

  #refresh(): void {
    this.#cancel?.();
    if (this.#wanted.length > 0) this.#cancel = guardAfter(REFRESH_MS, () => this.#refresh());
    for (const name of this.#wanted) {
      try {
        this.#copy(name);
      } catch {
        // Its owner has just removed it. The next round sees that.
      }
    }
  }

  #copy(name: string): void {
    const siblings = all.filter((other) => other.#own.includes(name)).map((other) => other.folder);
    const files = [...siblings, ...registryFolders(undefined)].map((folder) => join(folder, name));
    const source = files.find((file) => lastTouched(file) !== undefined);
    const copy = join(this.folder, name);
    const entry = source && JSON.stringify(readEntry(source));
    if (!source) rmSync(copy, { force: true });
    else if (entry === JSON.stringify(readEntry(copy))) utimesSync(copy, new RealDate(), new RealDate());
    else if (entry) {
      // Miniflare must not see half of it.
      const draft = join(this.folder, "../entry");
      writeFileSync(draft, entry);
      renameSync(draft, copy);
    }
  }
}
