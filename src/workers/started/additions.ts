import type { WorkerEntrypoint } from "../../jsrpc/session/entrypoint.js";
import { after, sleep } from "../../platform/timers.js";
import { runtime } from "../runtime.js";

// What `startWorker` adds to the exports of a Worker.

export { EnvGateway } from "../gateway/env-gateway.js";

interface Handlers {
  email?(message: unknown, env?: unknown, ctx?: unknown): unknown;
}
type DefaultExport = Handlers | (new (ctx: unknown, env: unknown) => Handlers);

const NativeEntrypoint = runtime.WorkerEntrypoint as typeof WorkerEntrypoint;
const BEAT_MS = 2;

/** Miniflare delivers an email by a plain call, which waits for no `waitUntil`. This entrypoint does. */
export function emailEntrypoint(exported: DefaultExport): unknown {
  const beats = new Map<string, number>();
  return class extends NativeEntrypoint {
    async deliver(id: string, message: unknown): Promise<void> {
      const { ctx, env } = this;
      const beat = (): void => {
        beats.set(id, (beats.get(id) ?? 0) + 1);
        after(BEAT_MS, beat);
      };
      beat();
      // The message's methods end with this call, so it stays open for the tasks that it can see.
      const tasks: Promise<unknown>[] = [];
      const waitUntil = ctx.waitUntil.bind(ctx);
      ctx.waitUntil = (task) => {
        tasks.push(task);
        waitUntil(task);
      };
      const isClass = typeof exported === "function";
      const handlers = isClass ? new exported(ctx, env) : exported;
      // Miniflare knows a missing handler by these words.
      if (!handlers.email) throw new TypeError('The RPC receiver does not implement the method "email".');
      await (isClass ? handlers.email(message) : handlers.email(message, env, ctx));
      for (const task of tasks) await task;
    }

    /** The `waitUntil` of `cloudflare:workers` cannot be watched. But a request's timers stop when its last task ends. */
    async ended(id: string): Promise<void> {
      for (let seen: number | undefined; seen !== beats.get(id); ) {
        seen = beats.get(id);
        for (let turn = 0; turn < 3; turn++) await sleep(BEAT_MS);
      }
      beats.delete(id);
    }
  };
}
