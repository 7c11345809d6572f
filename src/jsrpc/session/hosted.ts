import type { Activity } from "../activity.js";
import type { Settings } from "../feature.js";
import { snapshot } from "../jsvalue/snapshot.js";
import type { Entrypoint, SessionContext } from "./entrypoint.js";
import { REJECTED } from "./wait-until.js";

/** A service as one connection sees it. */
export interface Hosted {
  readonly entrypoint: Entrypoint;
  readonly settings: Settings;
  readonly env: unknown;
  /** What the `env` import shows. It differs from `env` only when none was given, and spares async context then. */
  readonly ambientEnv: unknown;
  readonly props: unknown;
  /** `ctx.exports`. */
  readonly loopbacks: SessionContext["exports"];
  readonly activity: Activity;
  /** The whole server's, for work that outlives its connection. */
  readonly background: Activity;
}

export const NO_PROPS = {};

/** What an event's `ctx` can do to it. */
export interface Lifetime {
  /** Held for as long as `waitUntil` waits. */
  hold?(): void;
  drop?(): void;
  abort(reason: unknown): void;
}

/** The `ctx` of one event. */
export function executionContext(
  { props, loopbacks, activity, background, settings }: Hosted,
  lifetime?: Lifetime,
): SessionContext {
  return {
    // As in workerd, what one event writes there no other sees.
    props: props === NO_PROPS ? {} : snapshot(props),
    exports: loopbacks,
    abort: (reason = new Error("The execution context was aborted.")) => lifetime?.abort(reason),
    waitUntil(promise) {
      lifetime?.hold?.();
      activity.begin();
      background.begin();
      Promise.resolve(promise)
        .catch((cause) => settings.warn(new Error(REJECTED, { cause })))
        .then(() => {
          lifetime?.drop?.();
          activity.end();
          background.end();
        });
    },
    passThroughOnException,
  };
}

function passThroughOnException(): void {}
