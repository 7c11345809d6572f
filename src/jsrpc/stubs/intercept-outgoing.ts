import { PromiseCapability } from "../../capnp/capability/promise.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import type { InterceptedCall, Interceptor } from "../../options/interceptors.js";
import { dispose } from "../../platform/dispose.js";
import { guardListeners } from "../../platform/listeners.js";
import { abandonValue } from "../jsvalue/outgoing.js";
import { Snapshot } from "../jsvalue/snapshot.js";
import { CallPromise, type Wiring } from "./call-promise.js";
import { interceptedCall, runChain } from "./chain.js";
import { both, laneOf } from "./lane.js";
import { metadataOf } from "./metadata.js";
import { OutgoingCall } from "./outgoing-call.js";
import { OutgoingStubs } from "./ownership.js";
import { bindingOf, stubProxy } from "./proxies.js";
import { type CallSettings, type Path, type Route, referenceOf } from "./reference.js";
import { type StubReference, stubOf } from "./stub.js";

/** A call that goes through the outgoing interceptors, which may send it later, several times, or never. */
export class InterceptedPromise extends CallPromise {
  /** The target as it was when the call was made, since its stub may be disposed of meanwhile. Owned. */
  #target: JsRpcTarget | { thrown: unknown } | undefined = undefined;
  /** Likewise, duplicates of the stubs among the arguments. Owned. */
  readonly #passed: StubReference[] = [];
  /** The calls that this one must follow, as of when it was made. */
  #earlier: Promise<unknown> | undefined = undefined;
  /** Set once this has a place in its lane. It gives that up. */
  #pass: ((sent?: Promise<void>) => void) | undefined = undefined;
  readonly #attempts: OutgoingCall[] = [];
  /** Takes the pipelined calls, and passes them on to the first attempt. Owned. */
  readonly #pipeline = new PromiseCapability();
  #controller: AbortController | undefined = undefined;
  #call: InterceptedCall | undefined = undefined;

  constructor(
    private readonly route: Route,
    private readonly path: Path,
    args: unknown[] | undefined,
    options: CallSettings | undefined,
    wiring: Wiring,
    interceptors: readonly Interceptor[],
  ) {
    super(route.context, options, wiring);
    try {
      if (!route.isSession) this.#target = route.acquire();
    } catch (thrown) {
      this.#target = { thrown };
    }
    try {
      this.#call = interceptedCall(path, args && this.#copy(args), options?.metadata, this);
    } catch (thrown) {
      this.settle("rejected", thrown);
      return;
    }
    runChain(interceptors, this.#call, () => this.#next()).then(
      (value) => this.#finish("fulfilled", value),
      (thrown) => this.#finish("rejected", thrown),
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
    this.#finish("rejected", reason);
    this.#abortController().abort(reason);
  }

  override dispose(): void {
    super.dispose();
    if (this.state !== "pending") for (const attempt of this.#attempts) attempt.dispose();
  }

  protected pipeline(): JsRpcTarget {
    return new JsRpcTarget(this.#pipeline);
  }

  protected release(): void {
    this.#pass?.();
    if (this.#attempts.length === 0) this.#neverSent();
    this.#pipeline.release();
    if (this.#target instanceof JsRpcTarget) this.#target[dispose]();
    for (const stub of this.#passed) stub.dispose();
    this.#target = this.#call = undefined;
    // An interceptor that returns something else may have put parts of the result in that.
    const isUnwanted = this.state === "rejected" || this.disposed;
    for (const attempt of this.#attempts) if (isUnwanted || attempt.state === "pending") attempt.dispose();
  }

  #abortController(): AbortController {
    this.#controller ??= new AbortController();
    return this.#controller;
  }

  /** The caller may change its arguments, or dispose of them, as soon as the call is made. */
  #copy(args: unknown[]): unknown[] {
    const snapshot = new Snapshot((part) => {
      const stub = stubOf(part);
      this.#earlier = both(this.#earlier, (stub ?? bindingOf(part))?.lane?.tail);
      // A runtime's own stub is left to its owner.
      if (!stub || !referenceOf(part)) return part;
      const copy = stub.copy();
      this.#passed.push(copy);
      if (!this.context.settings.dupParamStubs) stub.dispose("handed over");
      return stubProxy(copy);
    });
    return snapshot.of(args) as unknown[];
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
    return this.#earlier.then(() => this.#attempt());
  }

  #attempt(): Promise<unknown> {
    const call = this.#call;
    if (!call)
      throw this.state === "rejected" ? this.outcome : new Error("next() was called after the call had ended.");
    const isFirst = this.#attempts.length === 0;
    const base = isFirst ? this.route : (this.route.renew?.() ?? this.route);
    const route: Route = {
      context: base.context,
      isSession: base.isSession,
      parent: base,
      lane: undefined,
      hasWaited: true,
      acquire: () => {
        const target = this.#target;
        if (!target) return base.acquire();
        if (target instanceof JsRpcTarget) return target.dup();
        throw target.thrown;
      },
      undelivered: () => base.undelivered?.(),
    };
    const attempt = new OutgoingCall(
      route,
      this.path,
      call.args,
      { ...this.options, metadata: metadataOf(call.metadata) },
      this.wiring,
    );
    this.#attempts.push(attempt);
    if (isFirst) {
      // The attempt itself waits if it has a Blob to read.
      const sent = route.lane?.tail;
      if (sent) this.#takePlace();
      this.#pass?.(sent);
      this.#pipelineTo(() => attempt.acquire());
    }
    return attempt.promise();
  }

  #finish(state: "fulfilled" | "rejected", outcome: unknown): void {
    if (this.state === "pending") this.settle(state, outcome);
  }

  /** An interceptor has answered or refused by itself. */
  #neverSent(): void {
    const { context, wiring, outcome } = this;
    this.#pipelineTo(() => {
      if (this.state === "rejected") throw outcome;
      return stubOf(outcome)?.acquire() ?? wiring.serveValue(outcome, context);
    });
    // As for any call that could not be sent, the disposers of its targets run.
    const ownership = context.settings.dupParamStubs ? "duplicated" : "transferred";
    if (this.state === "rejected") abandonValue(this.#call?.args, new OutgoingStubs(ownership, context, wiring));
  }

  #pipelineTo(acquire: () => JsRpcTarget): void {
    try {
      this.#pipeline.resolve(acquire().$capability);
    } catch (thrown) {
      this.#pipeline.reject(this.context.settings.reasons.toException(thrown));
    }
  }
}
