import { PromiseCapability } from "../../capnp/capability/promise.js";
import { defineOwn } from "../../clone/built-ins.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import { CallPromise, discard } from "../../jsrpc/calls/call-promise.js";
import type { Steps } from "../../jsrpc/feature.js";
import type { Callee, CallRequest, Route } from "../../jsrpc/stubs/reference.js";
import type { Operation } from "../../options/call-settings.js";
import type { Interceptor } from "../../options/interceptors.js";
import { dispose } from "../../platform/dispose.js";
import { guardListeners } from "../../platform/listeners.js";
import { CallDetails, type CallFacts } from "../current-call/call-details.js";
import { type Asker, Turn } from "./chain.js";
import { HeldArguments } from "./held-arguments.js";

/** Stands around `start`. A call that is only passed on is not this end's to intercept. */
export function interceptOutgoing(start: Steps["startCall"], interceptors: readonly Interceptor[]): Steps["startCall"] {
  return (request) =>
    request.options?.isRelayed ? start(request) : new InterceptedPromise(request, start, interceptors);
}

/** A call that goes through the outgoing interceptors, which may send it later, several times, or never. */
export class InterceptedPromise extends CallPromise {
  readonly #operation: Operation;
  readonly #callee: Callee;
  /** That of the first attempt. */
  readonly #route: Route;
  /** The target as it was when the call was made, since its stub may be disposed of meanwhile. Owned. */
  #target: JsRpcTarget | { thrown: unknown } | undefined;
  readonly #arguments: HeldArguments;
  #turn: Turn | undefined;
  readonly attempts: CallPromise[] = [];
  readonly #askers: Asker[] = [];
  /** Takes the pipelined calls, and passes them on to `#leader`, or else to the outcome. Owned. */
  #pipeline = new PromiseCapability();
  /** The first attempt that has not failed. */
  #leader: CallPromise | undefined;
  #controller: AbortController | undefined;
  #call: CallDetails | undefined;

  constructor(
    { callee, path, args, options, stubs }: CallRequest,
    private readonly start: Steps["startCall"],
    interceptors: readonly Interceptor[],
  ) {
    const route = callee.route();
    super(route.context, path, options);
    this.#operation = options?.operation ?? { options };
    this.#callee = callee;
    this.#route = route;
    this.#arguments = new HeldArguments(route.context);
    if (!callee.startsSessions) this.#aim();
    try {
      this.#call = new CallDetails(path, args && this.#arguments.copy(args), options?.metadata, this);
    } catch (thrown) {
      this.#arguments.release(args, undefined);
      this.settle("rejected", thrown);
      return;
    }
    // Whoever gives `stubs` has waited for their lanes, and may hold one of them.
    this.#turn = new Turn(callee, stubs ? undefined : this.#arguments.earlier);
    this.#turn.run(
      interceptors,
      this.#call,
      (asker) => this.#attempt(asker),
      (value) => this.#fulfill(value),
      (thrown) => this.#reject(thrown),
    );
  }

  signal(): AbortSignal {
    return guardListeners(this.#abortController().signal, this.context.settings.warn, this.context.env);
  }

  facts(): CallFacts {
    const { source } = this.#callee;
    // An attempt has its result some ticks before the interceptors give that on.
    const leader = source instanceof InterceptedPromise ? source.#leader : undefined;
    const isForwarded = this.options?.isRelayed === false;
    return { address: this.context.scope.address, source: leader ?? source, isForwarded, operation: this.#operation };
  }

  cancel(reason: unknown, endsSession: boolean): void {
    if (this.state !== "pending") return;
    for (const attempt of this.attempts) attempt.cancel(reason, endsSession);
    this.#reject(reason);
    this.#abortController().abort(reason);
  }

  override observe(): void {
    super.observe();
    for (const attempt of this.attempts) attempt.observe();
  }

  override dispose(): void {
    super.dispose();
    if (this.state === "pending") return;
    for (const attempt of this.attempts) attempt.dispose();
    this.#arguments.release(undefined, undefined);
  }

  protected pipeline(): JsRpcTarget {
    return new JsRpcTarget(this.#pipeline);
  }

  protected release(): void {
    const isRejected = this.state === "rejected";
    this.#turn?.pass();
    if (!this.#leader) this.#pipelineTo(() => this.serveOutcome());
    this.#pipeline.release();
    if (this.#target instanceof JsRpcTarget) this.#target[dispose]();
    const unsent = this.attempts.length === 0 ? this.#call?.args : undefined;
    this.#arguments.release(unsent, isRejected || this.disposed ? undefined : this.outcome);
    this.#target = this.#call = undefined;
    // An interceptor that returns something else may have put parts of the result in that.
    for (const [index, attempt] of this.attempts.entries()) {
      if (isRejected || this.#askers[index].hasThrown) discard(attempt);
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
      this.#target = this.#route.acquire();
    } catch (thrown) {
      this.#target = { thrown };
    }
  }

  #attempt(asker: Asker): Promise<unknown> {
    const call = this.#call;
    if (!call)
      throw this.state === "rejected" ? this.outcome : new Error("next() was called after the call had ended.");
    const isFirst = this.attempts.length === 0;
    // The call that this is pipelined on may have been retried too.
    if (this.#callee instanceof InterceptedPromise && this.#callee.#hasMoved) this.#aim();
    const route = isFirst ? this.#route : this.#callee.route();
    const callee = this.#withoutLane(route);
    const options = { ...this.options, metadata: CallDetails.metadataOf(call), operation: this.#operation };
    const stubs = this.#arguments.writer(route.context);
    const attempt = this.start({ callee, path: this.path, args: call.args, options, stubs });
    this.attempts.push(attempt);
    this.#askers.push(asker);
    // The attempt itself waits if it has a Blob to read.
    if (isFirst) this.#turn?.pass(callee.lane?.tail);
    if (this.state !== "pending") attempt.cancel(this.outcome, true);
    else if (!this.#leader && attempt.state === "pending") this.#follow(attempt);
    if (this.observed) attempt.observe();
    return attempt.unobservedPromise();
  }

  /** Whether pipelined calls now go elsewhere than to the first attempt. */
  get #hasMoved(): boolean {
    return !this.disposed && this.attempts[0]?.state === "rejected";
  }

  /** What an attempt is made on. The call has had its turn in the lane, and would now wait for itself there. */
  #withoutLane(route: Route): Callee {
    const { startsSessions, source } = this.#callee;
    const acquire = (): JsRpcTarget => {
      const target = this.#target;
      if (!target) return route.acquire();
      if (target instanceof JsRpcTarget) return target.dup();
      throw target.thrown;
    };
    const aimed = { context: route.context, acquire, endSession: () => route.endSession?.() };
    return { lane: undefined, startsSessions, source, route: () => aimed };
  }

  #follow(attempt: CallPromise): void {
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
      this.#pipeline.reject(this.context.settings.reasons.toException(thrown, true));
    }
  }
}
