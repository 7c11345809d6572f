import type { WorkerEntrypoint } from "../../jsrpc/session/entrypoint.js";
import { runtime } from "../runtime.js";

interface CompanionEnv {
  readonly HANDLERS: {
    scheduled(event: object): Promise<object>;
    queue(name: string, messages: object[]): Promise<object>;
  };
  readonly EMAIL?: { deliver(id: string, message: unknown): Promise<void>; ended(id: string): Promise<void> };
}

/**
 * Runs beside each Worker of `startWorker`, and sends it events. That takes a compatibility flag, which would change
 * the meaning of some calls if the user's Worker had it.
 */
export default class Companion extends (runtime.WorkerEntrypoint as typeof WorkerEntrypoint)<CompanionEnv> {
  runScheduled(event: object): Promise<object> {
    return this.env.HANDLERS.scheduled(event);
  }

  runQueue(name: string, messages: object[]): Promise<object> {
    return this.env.HANDLERS.queue(name, messages);
  }

  /** Miniflare calls this, with the message that it has made of a request. */
  async email(message: unknown): Promise<void> {
    const { EMAIL } = this.env;
    if (!EMAIL) throw new TypeError("Only a Worker that is an ES module can be sent an email.");
    const id = crypto.randomUUID();
    try {
      await EMAIL.deliver(id, message);
    } finally {
      await EMAIL.ended(id);
    }
  }

  /** All Workers of one Miniflare have the same caches. */
  async useCache(name: string | undefined, method: "match" | "put" | "delete", args: unknown[]): Promise<unknown> {
    const cache = name === undefined ? (caches as unknown as { default: Cache }).default : await caches.open(name);
    return Reflect.apply(cache[method], cache, args);
  }
}
