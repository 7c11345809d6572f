import { type ChildProcess, spawn } from "node:child_process";
import { mkdtempSync, rmSync, statfsSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { ignore } from "../capnp/capability/capability.js";
import type { HostApi, Reply } from "./messages.js";

/** A container's is often far smaller, and would fill up. */
const MIN_MEMORY_FOLDER_BYTES = 4 * 2 ** 30;

/** Each write to a binding waits for the disk, which is half of its time. Data that nobody keeps need not. */
function folderInMemory(): string | undefined {
  if (process.env.TMPDIR) return undefined;
  try {
    const { bavail, bsize } = statfsSync("/dev/shm");
    return bavail * bsize >= MIN_MEMORY_FOLDER_BYTES ? mkdtempSync("/dev/shm/jsrpc-") : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The process that runs wrangler. It ends all that it started once its channel to us closes, which happens even if we
 * are killed. It also keeps wrangler's signal handlers from the application, and fake timers from wrangler.
 */
export class HostProcess {
  /** Holds every temporary file, and goes with the process. */
  readonly scratch: string;
  readonly #child: ChildProcess;
  readonly #exited: Promise<void>;
  /** Replies come in the order of the requests. */
  readonly #waiting: ((reply: Reply) => void)[] = [];
  #ending: string | undefined;

  constructor(holdsData: boolean) {
    const scratch = (holdsData ? folderInMemory() : undefined) ?? mkdtempSync(join(tmpdir(), "jsrpc-"));
    this.scratch = scratch;
    const root = dirname(createRequire(import.meta.url).resolve("capnp-jsrpc/package.json"));
    const child = spawn(process.execPath, [join(root, "dist/wrangler/host/main.js"), scratch], {
      env: {
        WRANGLER_LOG: "warn",
        WRANGLER_WRITE_LOGS: "false",
        ...process.env,
        CLOUDFLARE_DEV_REGISTRY_PATH: undefined,
      },
      stdio: ["ignore", "inherit", "inherit", "ipc"],
      // In a group of its own, it outlives a signal to ours for long enough to clean up.
      detached: true,
      windowsHide: true,
    });
    this.#child = child.on("message", (reply: Reply) => {
      this.#waiting.shift()?.(reply);
      this.#holdIfBusy();
    });
    this.#exited = new Promise((resolve) => {
      const ended = (how: unknown): void => {
        this.#ending ??= `The process that runs wrangler has ended (${how}).`;
        try {
          // If it was killed, its workerd is still there.
          if (child.pid) process.kill(-child.pid, "SIGKILL");
        } catch {
          // The group is empty.
        }
        for (const answer of this.#waiting.splice(0)) answer({ error: this.#ending });
        rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
        resolve();
      };
      child.once("exit", (code, signal) => ended(signal ?? code)).once("error", ended);
    });
  }

  async ask<Name extends keyof HostApi>(
    name: Name,
    request: Parameters<HostApi[Name]>[0],
  ): Promise<Awaited<ReturnType<HostApi[Name]>>> {
    if (this.#ending) throw new Error(this.#ending);
    const reply = await new Promise<Reply>((resolve) => {
      this.#child.send([name, request], ignore);
      this.#waiting.push(resolve);
      this.#holdIfBusy();
    });
    if ("error" in reply) throw new Error(reply.error);
    return reply.value as Awaited<ReturnType<HostApi[Name]>>;
  }

  stop(): Promise<void> {
    this.#ending ??= "The Worker was used after its disposal.";
    this.#child.ref();
    if (this.#child.connected) this.#child.disconnect();
    return this.#exited;
  }

  #holdIfBusy(): void {
    const hold = this.#waiting.length > 0 || this.#ending ? "ref" : "unref";
    this.#child[hold]();
    this.#child.channel?.[hold]();
  }
}
