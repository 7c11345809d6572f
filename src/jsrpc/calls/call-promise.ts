import { ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import { isPlainObject } from "../../clone/built-ins.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import type { CallSettings } from "../../options/call-settings.js";
import { dispose } from "../../platform/dispose.js";
import type { Context } from "../context.js";
import type { Settings } from "../feature.js";
import { instancesIn } from "../jsvalue/contents.js";
import { attempt } from "../jsvalue/instances.js";
import { type Lane, laneOf } from "../stubs/lane.js";
import { OutgoingStubs } from "../stubs/ownership.js";
import { bindingOf } from "../stubs/proxies.js";
import type { BrokenListener, Callee, Origin, Path, PromiseReference, Reference, Route } from "../stubs/reference.js";
import { stubOf } from "../stubs/stub.js";
import { serveValue } from "../stubs/target-server.js";

/** What stands behind an RpcPromise, however its call is made. */
export abstract class CallPromise implements PromiseReference, Callee, Route {
  state: "pending" | "fulfilled" | "rejected" = "pending";
  /** The result or the error. */
  outcome: unknown = undefined;
  /** Of the calls that are pipelined on this one. */
  lane: Lane | undefined;
  /** Runs once, as the call settles. */
  onSettled: (() => void) | undefined = undefined;
  /** Set once the application has asked for the outcome. */
  observed = false;
  protected origin: Origin | undefined;
  protected disposed = false;
  #promise: Promise<unknown> | undefined;
  #resolve: (value: unknown) => void = ignore;

  /** Calls that are pipelined on this one take over its `options`. */
  constructor(
    readonly context: Context,
    readonly path: Path,
    readonly options: CallSettings | undefined,
  ) {
    context.hold();
  }

  get settings(): Settings {
    return this.context.settings;
  }

  get source(): this {
    return this;
  }

  abstract cancel(reason: unknown, endsSession: boolean): void;

  /** Where pipelined calls go until the call settles. Borrowed. */
  protected abstract pipeline(): JsRpcTarget;

  /** Lets go of what lasted while the call was pending. */
  protected abstract release(): void;

  promise(): Promise<unknown> {
    this.observe();
    return this.unobservedPromise();
  }

  /** From now on the application is taken to know the outcome, and to own the stubs in it. */
  observe(): void {
    this.observed = true;
    if (this.origin) this.origin.seen = true;
  }

  /** For the library and its features, which may need the outcome of a call that the application never awaits. */
  unobservedPromise(): Promise<unknown> {
    // Made only when asked for, so that a failure inside a chain is not also an unhandled rejection.
    this.#promise ??= new Promise((resolve) => {
      this.#resolve = resolve;
      if (this.state !== "pending") this.#notify();
    });
    return this.#promise;
  }

  invoke(path: Path, args: unknown[] | undefined, options = this.options): PromiseReference {
    if (this.state === "fulfilled" && !this.disposed) {
      // A path that meets a stub goes to it at once, to keep its place among the calls made on that stub.
      let value = this.outcome;
      for (let index = 0; index <= path.length; index++) {
        const stub = stubOf(value) ?? bindingOf(value);
        if (stub && (args || index < path.length)) return stub.invoke(path.slice(index), args, options);
        value = isPlainObject(value) && Object.hasOwn(value, path[index]) ? value[path[index]] : undefined;
      }
    }
    return this.settings.steps.startCall({ callee: this, path, args, options });
  }

  route(): Route {
    return this;
  }

  acquire(): JsRpcTarget {
    if (this.disposed) throw new Error("RPC promise used after being disposed. Keep it until its last use.");
    return this.state === "pending" ? this.pipeline().dup() : this.serveOutcome();
  }

  /** Where pipelined calls go once the call has settled. The caller owns the result. */
  protected serveOutcome(): JsRpcTarget {
    if (this.state === "rejected") throw this.outcome;
    return stubOf(this.outcome)?.acquire() ?? serveValue(this.outcome, this.context);
  }

  /** As in workerd, the call goes on and its result is disposed of when it comes, unless a flag says otherwise. */
  dispose(): void {
    if (this.disposed) return;
    this.disposed = true;
    if (this.state === "fulfilled") disposeResult(this.outcome);
    if (this.state !== "pending" || !this.context.settings.disposeCancelsCall) return;
    this.cancel(new DOMException("The RPC call was canceled, since its promise was disposed of.", "AbortError"), false);
  }

  describe(): string {
    return `RpcPromise(${this.disposed ? "disposed" : this.state})`;
  }

  onBroken(listener: BrokenListener): Unsubscribe {
    let unsubscribe: Unsubscribe | undefined = ignore;
    this.promise().then(
      (result) => {
        unsubscribe &&= (stubOf(result) ?? bindingOf(result))?.onBroken(listener);
      },
      (error) => unsubscribe && listener(error, this.context.settings.warn),
    );
    return () => {
      unsubscribe?.();
      unsubscribe = undefined;
    };
  }

  protected settle(state: "fulfilled" | "rejected", outcome: unknown): void {
    this.state = state;
    this.outcome = outcome;
    const waiting = this.lane?.tail;
    if (waiting && state === "fulfilled") this.#holdStubsIn(outcome, waiting);
    this.release();
    this.onSettled?.();
    if (this.disposed && state === "fulfilled") disposeResult(outcome);
    this.context.drop();
    if (this.#promise) this.#notify();
  }

  /** A promise and the stubs in its result count as one, so those wait for what was pipelined and is still held. */
  #holdStubsIn(result: unknown, waiting: Promise<void>): void {
    for (const instance of instancesIn(result)) {
      const stub = stubOf(instance) ?? bindingOf(instance);
      if (stub) laneOf(stub).holdUntil(waiting);
    }
  }

  #notify(): void {
    this.#resolve(this.state === "fulfilled" ? this.outcome : this.settings.steps.rejection(this.outcome));
  }
}

/** Like `dispose`, for a call whose outcome nobody will see: the streams and the like in it are ended too. */
export function discard(call: Reference): void {
  if (call instanceof CallPromise) {
    const { context, settings } = call;
    const abandon = (result: unknown): void => {
      const stubs = new OutgoingStubs("returned", context);
      for (const part of instancesIn(result, settings.steps.types)) {
        if (typeof part === "object") attempt(() => settings.steps.abandonExternal(part, stubs));
      }
    };
    call.unobservedPromise().then(abandon, ignore);
  }
  call.dispose();
}

function disposeResult(result: unknown): void {
  (result as Partial<Disposable> | undefined)?.[dispose]?.();
}
