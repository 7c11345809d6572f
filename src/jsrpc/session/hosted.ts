import type { Activity } from "../externals/context.js";
import type { Settings } from "../stubs/settings.js";
import type { Entrypoint, ExecutionContext } from "./entrypoint.js";

/** A service as one connection sees it. */
export interface Hosted {
  readonly entrypoint: Entrypoint;
  readonly settings: Settings;
  readonly env: unknown;
  /** What the `env` import shows. It differs from `env` only when none was given, and spares async context then. */
  readonly ambientEnv: unknown;
  readonly props: unknown;
  readonly activity: Activity;
  /** The whole server's, for work that outlives its connection. */
  readonly background: Activity;
}

/** The `ctx` of one event. `lifetime` is held for as long as `waitUntil` waits. */
export function executionContext(
  { props, activity, background, settings }: Hosted,
  lifetime?: { hold(): void; drop(): void },
): ExecutionContext {
  return {
    props,
    waitUntil(promise) {
      lifetime?.hold();
      activity.begin();
      background.begin();
      Promise.resolve(promise)
        .catch((cause) => settings.warn(new Error("A promise given to ctx.waitUntil() was rejected.", { cause })))
        .then(() => {
          lifetime?.drop();
          activity.end();
          background.end();
        });
    },
    passThroughOnException,
  };
}

function passThroughOnException(): void {}
