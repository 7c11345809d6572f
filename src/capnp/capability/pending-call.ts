import { dispose } from "../../platform/dispose.js";
import { Call, type CallHint, type CallListener } from "./call.js";
import type { Capability } from "./capability.js";
import { RpcError, toRpcError } from "./error.js";
import { defer } from "./jobs.js";
import type { Method } from "./method.js";
import { EMPTY_PAYLOAD, Payload, type PipelinePath } from "./payload.js";
import { giveResults } from "./returned-call.js";

/** Where generated pipelines get their capabilities. Each is borrowed from the call. */
export interface PipelineSource {
  capabilityAt(path: PipelinePath): Capability;
}

/** Makes the typed view of a call's future results. */
export type PipelineOf<Pipeline> = (source: PipelineSource, path: PipelinePath) => Pipeline;

/** Hears how a call ended: exactly one argument is set. */
export type Outcome<Results> = (error: RpcError | undefined, results: Results | undefined) => void;

/**
 * A call that has been made: await it for the results, or use `pipeline` to call into them at once.
 *
 * Clients in the results and the pipeline are borrowed from it. Dispose of it to release them, and `dup()` those
 * that should live longer. Disposing of it before it returns cancels it.
 */
export class PendingCall<Results, Pipeline = undefined> implements PromiseLike<Results>, Disposable {
  /** @internal */ readonly call: Call;
  readonly #method: Method<unknown, never, Results>;
  readonly #pipelineOf: PipelineOf<Pipeline> | undefined;
  #pipeline: Pipeline | undefined;
  #lent: Capability[] | undefined;
  #outcome: Outcome<Results> | undefined;
  #promise: Promise<Results> | undefined;
  #disposed = false;

  /** @internal Sends the call. */
  constructor(
    target: Capability,
    method: Method<unknown, never, Results>,
    params: unknown,
    hint: CallHint,
    pipelineOf: PipelineOf<Pipeline> | undefined,
  ) {
    this.#method = method;
    this.#pipelineOf = pipelineOf;
    const call = new Call(method.interfaceId, method.methodId, EMPTY_PAYLOAD, hint, this as CallListener);
    this.call = call;
    try {
      call.params = Payload.copy(method.params, params as never);
    } catch (thrown) {
      call.reject(toRpcError(thrown));
      return;
    }
    target.call(call);
  }

  /** The capabilities that the results will hold, ready to be called. */
  get pipeline(): Pipeline {
    this.#pipeline ??= this.#pipelineOf?.(this as PipelineSource, []);
    return this.#pipeline as Pipeline;
  }

  // biome-ignore lint/suspicious/noThenProperty: a promise is only made for callers that want one.
  then<Fulfilled = Results, Rejected = never>(
    onFulfilled?: ((results: Results) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((error: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    this.#promise ??= new Promise((resolve, reject) => {
      this.onReturn((error, results) => (error ? reject(error) : resolve(results as Results)));
    });
    const mayHoldClients = this.#method.kind === "pipelined" && typeof onFulfilled === "function";
    return this.#promise.then(
      mayHoldClients ? (results) => giveResults(this, results, onFulfilled) : onFulfilled,
      onRejected,
    );
  }

  catch<Rejected>(onRejected: (error: unknown) => Rejected | PromiseLike<Rejected>): Promise<Results | Rejected> {
    return this.then(undefined, onRejected);
  }

  [dispose](): void {
    if (this.#disposed) return;
    this.#disposed = true;
    this.call.listener = this.#pipeline = undefined;
    if (this.#outcome) defer(PendingCall.#report, this);
    for (const capability of this.#lent ?? []) capability.release();
    this.call.release();
  }

  /** @internal Like `then`, for one listener and without a promise. */
  onReturn(outcome: Outcome<Results>): void {
    this.#outcome = outcome;
    if (this.call.done || this.#disposed) defer(PendingCall.#report, this);
  }

  /** @internal */
  returned({ results }: Call): void {
    // A newer schema's results may hold capabilities. Nobody can read them, and nobody will dispose of this call.
    if (results && results.caps.length > 0 && this.#method.kind === "plain") {
      this.call.results = new Payload(results.content, []);
      results.release();
    }
    if (this.#outcome) defer(PendingCall.#report, this);
  }

  /** @internal */
  capabilityAt(path: PipelinePath): Capability {
    if (this.#disposed) throw new Error("This call was disposed of, and its pipeline with it.");
    const capability = this.call.pipelined(path);
    this.#lent ??= [];
    this.#lent.push(capability);
    return capability;
  }

  static #report<Results>(pending: PendingCall<Results, unknown>): void {
    const outcome = pending.#outcome;
    if (!outcome) return;
    pending.#outcome = undefined;
    let { error } = pending.call;
    let results: Results | undefined;
    try {
      if (!pending.#disposed) results = pending.call.results?.read(pending.#method.results);
    } catch (thrown) {
      error = toRpcError(thrown);
    }
    if (results === undefined)
      error ??= new RpcError("failed", "The call was disposed of before its results were read.");
    outcome(error, results);
  }
}
