import { PromiseCapability } from "../../capnp/capability/promise.js";
import { defineOwn } from "../../clone/built-ins.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import type { Interceptor } from "../../options/interceptors.js";
import { dispose } from "../../platform/dispose.js";
import { guardListeners } from "../../platform/listeners.js";
import { both, laneOf } from "../stubs/lane.js";
import type { CallSettings, Path, Route } from "../stubs/reference.js";
import { CallDetails } from "./call-details.js";
import { CallPromise, type Wiring } from "./call-promise.js";
import { runChain } from "./chain.js";
import { HeldArguments } from "./held-arguments.js";
import { OutgoingCall } from "./outgoing-call.js";

/** A call that goes through the outgoing interceptors, which may send it later, several times, or never. */
export class InterceptedPromise extends CallPromise {
  /** The target as it was when the call was made, since its stub may be disposed of meanwhile. Owned. */
  #target: JsRpcTarget | { thrown: unknown } | undefined = undefined;
  readonly #arguments: HeldArguments;
  /** The calls that this one must follow, as of when it was made. */
  #earlier: Promise<unknown> | undefined = undefined;
  /** Set while a `next()` waits for those. */
  #isQueued = false;
  /** Set once this has a place in its lane. It gives that up. */
  #pass: ((sent?: Promise<void>) => void) | undefined = undefined;
  readonly #attempts: OutgoingCall[] = [];
  /** Takes the pipelined calls, and passes them on to `#leader`, or else to the outcome. Owned. */
  #pipeline = new PromiseCapability();
  /** The first attempt that has not failed. */
  #leader: OutgoingCall | undefined = undefined;
  #controller: AbortController | undefined = undefined;
  #call: CallDetails | undefined = undefined;

  constructor(
    private readonly route: Route,
    path: Path,
    args: unknown[] | undefined,
    options: CallSettings | undefined,
    wiring: Wiring,
    interceptors: readonly Interceptor[],
  ) {
    super(route.context, path, options, wiring);
    this.#arguments = new HeldArguments(route.context, wiring);
    if (!route.isSession) this.#aim();
    try {
      this.#call = new CallDetails(path, args && this.#arguments.copy(args), options?.metadata, this);
    } catch (thrown) {
      this.#arguments.release(args, undefined);
      this.settle("rejected", thrown);
      return;
    }
    this.#earlier = this.#arguments.earlier;
    runChain(interceptors, this.#call, () => this.#next()).then(
      (value) => this.#fulfill(value),
      (thrown) => this.#reject(thrown),
    );
    // Only now, so that a call which an interceptor makes at once, as for a token, does not wait for this one.
    if (this.#attempts.length === 0) this.#takePlace();
  }

  signal(): AbortSignal {
    return guardListeners(this.#abortController().signal, this.context.settings.warn, this.context.env);
  }

  cancel(reason: unknown, whole: boolean): void {
    if (this.state !== "pending") return;
    for (const attempt of this.#attempts) attempt.cancel(reason, whole);
    this.#reject(reason);
    this.#abortController().abort(reason);
  }

  override observe(): void {
    super.observe();
    for (const attempt of this.#attempts) attempt.observe();
  }

  override dispose(): void {
    super.dispose();
    if (this.state === "pending") return;
    for (const attempt of this.#attempts) attempt.dispose();
    this.#arguments.release(undefined, undefined);
  }

  protected pipeline(): JsRpcTarget {
    return new JsRpcTarget(this.#pipeline);
  }

  protected release(): void {
    const isRejected = this.state === "rejected";
    this.#pass?.();
    if (!this.#leader) this.#pipelineTo(() => this.serveOutcome());
    this.#pipeline.release();
    if (this.#target instanceof JsRpcTarget) this.#target[dispose]();
    const unsent = this.#attempts.length === 0 ? this.#call?.args : undefined;
    this.#arguments.release(unsent, isRejected || this.disposed ? undefined : this.outcome);
    this.#target = this.#call = undefined;
    // An interceptor that returns something else may have put parts of the result in that.
    for (const attempt of this.#attempts) {
      if (isRejected) attempt.discard();
      else if (this.disposed || attempt.state === "pending") attempt.dispose();
    }
  }

  #abortController(): AbortController {
    this.#controller ??= new AbortController();
    return this.#controller;
  }

  #aim(): void {
    if (this.#target instanceof JsRpcTarget) this.#target[dispose]();
    try {
      this.#target = this.route.acquire();
    } catch (thrown) {
      this.#target = { thrown };
    }
  }

  #takePlace(): void {
    if (this.#pass) return;
    const lane = laneOf(this.route);
    this.#earlier = both(this.#earlier, lane.tail);
    lane.holdUntil(
      new Promise<void>((resolve) => {
        this.#pass = resolve;
      }),
    );
  }

  #next(): Promise<unknown> {
    if (this.#attempts.length === 0 && this.route.lane?.tail) this.#takePlace();
    if (!this.#earlier) return this.#attempt();
    this.#takePlace();
    this.#isQueued = true;
    return this.#earlier.then(() => {
      this.#isQueued = false;
      return this.#attempt();
    });
  }

  #attempt(): Promise<unknown> {
    const call = this.#call;
    if (!call)
      throw this.state === "rejected" ? this.outcome : new Error("next() was called after the call had ended.");
    const isFirst = this.#attempts.length === 0;
    // The call that this is pipelined on may have been retried too.
    if (this.route instanceof InterceptedPromise && this.route.#hasMoved) this.#aim();
    const route = this.#routeFor(isFirst ? this.route : (this.route.renew?.() ?? this.route));
    const options = { ...this.options, metadata: CallDetails.metadataOf(call) };
    const attempt = new OutgoingCall(route, this.path, call.args, options, this.wiring);
    this.#attempts.push(attempt);
    if (isFirst) {
      // The attempt itself waits if it has a Blob to read.
      const sent = route.lane?.tail;
      if (sent) this.#takePlace();
      this.#pass?.(sent);
    }
    if (this.state !== "pending") attempt.cancel(this.outcome, true);
    else if (!this.#leader && attempt.state === "pending") this.#follow(attempt);
    if (this.observed) attempt.observe();
    return attempt.unobservedPromise();
  }

  /** Whether pipelined calls now go elsewhere than to the first attempt. */
  get #hasMoved(): boolean {
    return !this.disposed && this.#attempts[0]?.state === "rejected";
  }

  #routeFor(base: Route): Route {
    return {
      context: base.context,
      isSession: base.isSession,
      parent: base,
      lane: undefined,
      hasWaited: true,
      stubs: this.#arguments.writer(base.context),
      acquire: () => {
        const target = this.#target;
        if (!target) return base.acquire();
        if (target instanceof JsRpcTarget) return target.dup();
        throw target.thrown;
      },
      undelivered: () => base.undelivered?.(),
    };
  }

  #follow(attempt: OutgoingCall): void {
    this.#leader = attempt;
    this.#pipelineTo(() => attempt.acquire());
    attempt.onSettled = () => {
      if (attempt.state !== "rejected" || this.state !== "pending") return;
      this.#leader = undefined;
      this.#pipeline.release();
      this.#pipeline = new PromiseCapability();
    };
  }

  #fulfill(value: unknown): void {
    if (this.state !== "pending") return;
    // An interceptor that answers without awaiting `next()` has still asked for the call.
    if (this.#isQueued) return void this.#earlier?.then(() => this.#fulfill(value));
    // Every object result can be disposed of, whoever made it.
    if (typeof value === "object" && value && !(dispose in value) && Object.isExtensible(value)) {
      defineOwn(value, dispose, () => this.dispose(), false);
    }
    this.settle("fulfilled", value);
  }

  #reject(thrown: unknown): void {
    if (this.state === "pending") this.settle("rejected", thrown);
  }

  #pipelineTo(acquire: () => JsRpcTarget): void {
    try {
      this.#pipeline.resolve(acquire().$capability);
    } catch (thrown) {
      this.#pipeline.reject(this.context.settings.reasons.toException(thrown));
    }
  }
}
