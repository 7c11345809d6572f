import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { createConnection } from "node:net";
import { dirname, join } from "node:path";
import { RealDate } from "../../platform/date.js";
import { type Cancel, guardAfter } from "../../platform/timers.js";
import { type DevEntry, HEARTBEAT_MS, lastTouched, readEntry } from "./registry.js";

/** The service that our entries name. Workers send it back, and it tells our entries from a dev server's. */
export const NODE_SERVICE = "capnp-jsrpc:node";

/** One listener serves every registration, since Node warns of a leak from the eleventh. */
const held = new Set<Registration>();
function withdrawAll(): void {
  for (const registration of held) registration.withdraw();
}

/** A name in each of the dev registries, kept for as long as this process lives or until it is withdrawn. */
export class Registration {
  readonly #files: readonly string[];
  readonly #entry: DevEntry;
  /** The files that another owner has written over, of which the application has been warned. */
  readonly #lost = new Set<string>();
  #stopHeartbeat: Cancel | undefined;

  constructor(
    private readonly name: string,
    folders: readonly string[],
    address: string,
    private readonly warn: (warning: Error) => void,
  ) {
    this.#files = folders.map((folder) => join(folder, name));
    this.#entry = {
      debugPortAddress: address,
      defaultEntrypointService: NODE_SERVICE,
      userWorkerService: NODE_SERVICE,
      instanceId: randomUUID(),
    };
  }

  /** Takes the name in every registry, or in none. */
  async claim(): Promise<void> {
    const abandoned = new Set<string | undefined>();
    for (const file of this.#files) {
      const entry = readEntry(file);
      if (entry?.instanceId && (await isAbandoned(entry, this.#entry))) abandoned.add(entry.instanceId);
    }
    try {
      const isLive = (file: string) => lastTouched(file) !== undefined && !abandoned.has(readEntry(file)?.instanceId);
      const taken = this.#files.find(isLive);
      if (taken) throw this.#taken(taken);
      for (const file of this.#files) if (abandoned.has(readEntry(file)?.instanceId)) rmSync(file, { force: true });
      for (const file of this.#files) this.#create(file);
    } catch (thrown) {
      this.withdraw();
      throw thrown;
    }
    if (held.size === 0) process.on("exit", withdrawAll);
    held.add(this);
    this.#beatLater();
  }

  /** Removes the files that are still ours. */
  withdraw(): void {
    this.#stopHeartbeat?.();
    if (held.delete(this) && held.size === 0) process.off("exit", withdrawAll);
    this.#forEachFile("removed", (file) => this.#owns(file) && rmSync(file, { force: true }));
  }

  /** Readers delete a file that has not been touched for long, as happens while the machine sleeps. */
  refresh(): void {
    this.#forEachFile("kept fresh", (file) => {
      if (this.#owns(file)) return utimesSync(file, new RealDate(), new RealDate());
      if (lastTouched(file) === undefined) return this.#create(file);
      if (!this.#lost.has(file)) this.warn(this.#taken(file));
      this.#lost.add(file);
    });
  }

  #beatLater(): void {
    this.#stopHeartbeat = guardAfter(HEARTBEAT_MS, () => {
      this.#beatLater();
      this.refresh();
    });
  }

  #forEachFile(done: string, action: (file: string) => unknown): void {
    for (const file of this.#files) {
      try {
        action(file);
      } catch (cause) {
        this.warn(new Error(`The dev registry's file ${file} could not be ${done}.`, { cause }));
      }
    }
  }

  #owns(file: string): boolean {
    return readEntry(file)?.instanceId === this.#entry.instanceId;
  }

  #create(file: string): void {
    mkdirSync(dirname(file), { recursive: true });
    if (existsSync(file) && lastTouched(file) === undefined) rmSync(file, { force: true });
    try {
      // Of two processes that start together, one must lose.
      writeFileSync(file, JSON.stringify(this.#entry, undefined, 2), { flag: "wx" });
    } catch (thrown) {
      throw (thrown as NodeJS.ErrnoException).code === "EEXIST" ? this.#taken(file) : thrown;
    }
    this.#lost.delete(file);
  }

  #taken(file: string): Error {
    const remedy = `Stop it, or choose another name. If it was killed just now, delete ${file}.`;
    return new Error(`Another Worker named "${this.name}" is running. ${remedy}`);
  }
}

/**
 * Whether a killed `serveDev` left this entry. Its port is open for as long as it lives; a dev server's is closed
 * during each reload, so only silence shows that one of those is gone.
 */
async function isAbandoned(entry: Partial<DevEntry>, ours: DevEntry): Promise<boolean> {
  const port = Number(/^127\.0\.0\.1:(\d{1,5})$/.exec(String(entry.debugPortAddress))?.[1]);
  if (entry.userWorkerService !== NODE_SERVICE || !(port < 65536)) return false;
  if (entry.debugPortAddress === ours.debugPortAddress) return true;
  const socket = createConnection({ host: "127.0.0.1", port });
  try {
    await once(socket, "connect");
    return false;
  } catch (thrown) {
    return (thrown as NodeJS.ErrnoException).code === "ECONNREFUSED";
  } finally {
    socket.destroy();
  }
}
