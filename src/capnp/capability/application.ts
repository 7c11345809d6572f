import { dispose } from "../../platform/dispose.js";
import { NO_ENV, runApplication } from "../../platform/env.js";
import { logError } from "../../platform/globals.js";
import { runHook } from "../../platform/hooks.js";
import { guardListeners } from "../../platform/listeners.js";
import { prepareRuntime } from "../../platform/prepare.js";
import type { Call } from "./call.js";
import type { Capability } from "./capability.js";
import { RpcError } from "./error.js";
import { defer } from "./jobs.js";
import type { Method } from "./method.js";
import { PendingCall } from "./pending-call.js";
import { MethodContext, ServerCapability } from "./server.js";

prepareRuntime();

/** The callee's side of one call. Clients in its params are borrowed until the method has returned. */
export class CallContext<ResultsInit = unknown> extends MethodContext<ResultsInit> {
  #controller: AbortController | undefined;

  /** Aborts when the caller cancels, or the connection breaks. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      const controller = new AbortController();
      this.#controller = controller;
      guardListeners(controller.signal, logError);
      if (this.wasCanceled) controller.abort();
      else this.onCancel(() => controller.abort());
    }
    return this.#controller.signal;
  }
}

/** An object of the application's. Each method, and the disposer, starts in an async context of its own. */
class ApplicationServer extends ServerCapability {
  protected override contextOf(call: Call, method: Method): CallContext {
    return new CallContext(call, method, this);
  }

  protected override answer(context: MethodContext, returned: unknown): void {
    if (returned instanceof PendingCall) tailCall(context.call, returned);
    else super.answer(context, returned);
  }

  protected override run(context: MethodContext): void {
    runApplication(NO_ENV, () => super.run(context));
  }

  protected override destroy(): void {
    defer(disposeOf, this.server);
  }
}

function tailCall(call: Call, pending: PendingCall<unknown, unknown>): void {
  const returned = (): void => {
    const { results, error } = pending.call;
    if (results) call.resolve(results.map((capability) => capability.dup()));
    else call.reject(error ?? new RpcError("failed", "A method returned a call that it had disposed of."));
    pending[dispose]();
  };
  if (pending.call.done || call.done) {
    returned();
    return;
  }
  pending.call.listener = { returned };
  const abortSignal = call.onCancel;
  call.onCancel = () => {
    abortSignal?.();
    pending[dispose]();
  };
  call.setPipeline(pending.call);
}

function disposeOf(server: Partial<Disposable>): void {
  if (dispose in server) runHook(() => server[dispose]?.(), logError);
}

/** For generated code: a capability that `server` serves. The caller owns it. */
export function serveMethods(methods: readonly Method[], server: object): Capability {
  return new ApplicationServer(methods, server);
}
