import { BrokenCapability, NULL_CAPABILITY, onSettled } from "../../capnp/capability/capability.js";
import type { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { EventDispatcher, WorkerdBootstrap } from "../../generated/worker.js";
import { dispose } from "../../platform/dispose.js";
import { currentEnv } from "../../platform/env.js";
import { Context } from "../context.js";
import type { Route } from "../stubs/reference.js";
import type { Link } from "./link.js";

const PIPELINE_ONLY = { onlyPromisePipeline: true };

/** A service at the far end of a link. */
export interface Destination {
  readonly link: Link;
  /** Dials if need be. Borrowed. */
  bootstrap(): WorkerdBootstrap;
}

/** The dispatcher of a new event, which the caller owns. */
export function startEvent(destination: Destination): EventDispatcher {
  const event = destination.bootstrap().startEvent({}, PIPELINE_ONLY);
  const dispatcher = event.pipeline.dispatcher.dup();
  event[dispose]();
  return dispatcher;
}

/**
 * The caller's side of a session: one call on a binding. It holds the session until the callee says that it is
 * over, which the callee does once nothing that was made in it is held.
 */
export class CallerSession implements Route {
  readonly context: Context;
  #pending: Disposable | undefined;

  constructor(private readonly destination: Destination) {
    const { settings, scope } = destination.link;
    this.context = new Context(settings, scope, currentEnv());
  }

  acquire(): JsRpcTarget {
    const { context } = this;
    const dispatcher = startEvent(this.destination);
    const pending = dispatcher.jsRpcSession();
    dispatcher[dispose]();
    this.#pending = pending;
    const { link } = this.destination;
    const root = link.root();
    // Older releases return at the end of the session. Newer ones return at once, and resolve `session` at the end.
    pending.onReturn((error, results) => {
      if (error) link.failed(root, error);
      const session = results?.session?.$capability.dup();
      pending[dispose]();
      if (!session) {
        context.end(error);
        return;
      }
      onSettled(session, (settled) => {
        const failed = settled instanceof BrokenCapability && settled !== NULL_CAPABILITY;
        defer(
          (cause: RpcError | undefined) => {
            session.release();
            context.end(cause);
          },
          failed ? settled.error : undefined,
        );
      });
    });
    return pending.pipeline.topLevel.dup();
  }

  /** Cancels the session, so that the callee does not wait for a call that will never come. */
  endSession(): void {
    this.#pending?.[dispose]();
  }
}
