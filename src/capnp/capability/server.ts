import { dispose } from "../../platform/dispose.js";
import type { Call } from "./call.js";
import { Capability, ignore, NULL_CAPABILITY } from "./capability.js";
import { RpcError, toRpcError } from "./error.js";
import { defer } from "./jobs.js";
import type { Method } from "./method.js";
import { EMPTY_PAYLOAD, Payload } from "./payload.js";
import { returnedCall } from "./returned-call.js";

/**
 * What a server's method may return. Clients in results are handed over, except borrowed ones, which are duplicated.
 * A PendingCall makes a tail call.
 */
// biome-ignore lint/suspicious/noConfusingVoidType: a method whose results are all defaults returns nothing.
export type Returns<ResultsInit> = ResultsInit | void | PromiseLike<ResultsInit | void>;

/** The callee's side of one call, as far as the library's own servers need it. */
export class MethodContext<ResultsInit = unknown> {
  /** Owned while an async method runs, since a call that is canceled lets go of its own. */
  #params: Disposable | undefined;
  /** Those of the params. Borrowed. */
  #caps: readonly Capability[] = EMPTY_PAYLOAD.caps;

  /** @internal */
  constructor(
    /** @internal */ readonly call: Call,
    /** @internal */ readonly method: Method,
    /** @internal */ readonly server: ServerCapability,
  ) {}

  protected get wasCanceled(): boolean {
    const { done, results, error } = this.call;
    return done && !results && !error;
  }

  /** Lets calls pipelined on the capabilities in `part` run before this call returns. They are duplicated. */
  setPipeline(part: ResultsInit): void {
    this.call.offer(Payload.copy(this.method.results, part as never));
  }

  /** Lets go of the params early. */
  releaseParams(): void {
    this.call.releaseParams();
    this.#params?.[dispose]();
  }

  /** Keeps every client in the params usable after the method has returned, until the result is disposed of. */
  keepParams(): Disposable {
    const kept = this.#caps.map((capability) => (capability.isAlive() ? capability.dup() : NULL_CAPABILITY));
    return {
      [dispose]() {
        for (const capability of kept.splice(0)) capability.release();
      },
    };
  }

  /** @internal */
  readParams(): unknown {
    const { params, listener } = this.call;
    const before = params.decodedBytes;
    const value = params.read(this.method.params);
    listener?.decoded?.(params.decodedBytes - before);
    this.#caps = params.caps;
    return value;
  }

  /** @internal Keeps the params past a cancellation, until `releaseParams`. */
  holdParams(): void {
    if (this.call.params.caps.length > 0) this.#params = this.keepParams();
  }

  /** @internal Tells `listener` when the caller cancels, or the connection breaks. */
  onCancel(listener: () => void): void {
    const { call } = this;
    const previous = call.onCancel;
    if (call.done) {
      if (this.wasCanceled) defer(listener, undefined);
      return;
    }
    call.onCancel = () => {
      previous?.();
      defer(listener, undefined);
    };
  }

  /** @internal Returns now, for a method that returned `LATER`. */
  resolve(results: ResultsInit | undefined): void {
    try {
      this.call.resolve(results ? Payload.take(this.method.results, results as never) : EMPTY_PAYLOAD);
    } catch (thrown) {
      this.reject(thrown);
    }
  }

  /** @internal */
  reject(thrown: unknown): void {
    this.call.reject(toRpcError(thrown));
  }
}

/** Returned by a method that will settle its context itself, which saves a promise. */
export const LATER = {} as never;

/** Marks a server that, by itself, keeps no membrane open. */
export const incidental = Symbol("incidental");

type Handler = (params: unknown, context: MethodContext) => unknown;

/** An object of this process. Its `Symbol.dispose` runs once no reference and no running call is left. */
export class ServerCapability extends Capability {
  /** Whether a `-> stream` call is running, which all later calls wait for. */
  #blocked = false;
  /** A Set is slow to find its first entry after many deletions, so one iterator lasts as long as it does. */
  #backlog: { calls: Set<MethodContext>; cursor: Iterator<MethodContext, undefined> } | undefined;

  constructor(
    readonly methods: readonly Method[],
    readonly server: object,
  ) {
    super();
  }

  call(call: Call): void {
    const method = this.#methodOf(call);
    if (method) defer(ServerCapability.#deliver, this.dup().contextOf(call, method));
    else call.reject(unimplemented(call));
  }

  protected contextOf(call: Call, method: Method): MethodContext {
    return new MethodContext(call, method, this);
  }

  #methodOf({ methodId, interfaceId }: Call): Method | undefined {
    for (const method of this.methods) {
      if (method.methodId === methodId && method.interfaceId === interfaceId) return method;
    }
    return undefined;
  }

  protected override isWrite(call: Call): boolean {
    return this.#methodOf(call)?.kind === "stream";
  }

  override isIncidental(): boolean {
    return incidental in this.server;
  }

  protected destroy(): void {
    if (dispose in this.server) defer(disposeOf, this.server as Disposable);
  }

  static #deliver(context: MethodContext): void {
    const { server, call } = context;
    if (server.#blocked && !call.done) server.#wait(context);
    else server.run(context);
  }

  #wait(context: MethodContext): void {
    if (!this.#backlog) {
      const calls = new Set<MethodContext>();
      this.#backlog = { calls, cursor: calls.values() };
    }
    const calls = this.#backlog.calls.add(context);
    context.call.onOrphaned = ignore;
    context.call.onCancel = () => {
      calls.delete(context);
      this.refused(context.call);
      this.release();
    };
  }

  protected run(context: MethodContext): void {
    const { call, method } = context;
    try {
      // A call cancelled on its way has lost its params. One that has started runs to its end.
      if (call.done) {
        this.refused(call);
        return;
      }
      if (this.losses?.write) throw this.losses.write.loss;
      const handler = (this.server as Record<string, Handler | undefined>)[method.name];
      if (typeof handler !== "function") throw unimplemented(call);
      this.answer(context, handler.call(this.server, context.readParams(), context));
      if (method.kind === "stream") call.onOrphaned = ignore;
      else call.delivered();
    } catch (thrown) {
      this.#fail(context, thrown);
    } finally {
      this.release();
    }
  }

  /** Takes what a method has returned. */
  protected answer(context: MethodContext, returned: unknown): void {
    if (isThenable(returned)) this.#await(context, returned);
    else if (returned !== LATER) context.resolve(returned);
  }

  #await(context: MethodContext, returned: PromiseLike<unknown>): void {
    const streaming = context.method.kind === "stream";
    let running = true;
    const finish = (): void => {
      if (!running) return;
      running = false;
      if (streaming) this.#resume();
      this.release();
    };
    this.dup();
    context.holdParams();
    if (streaming) {
      this.#blocked = true;
      context.onCancel(() => {
        if (running) this.refused(context.call);
        finish();
      });
    }
    Promise.resolve(returned)
      .then(
        (results) => {
          context.resolve(results);
          context.releaseParams();
          returnedCall(results)?.[dispose]();
        },
        (thrown) => {
          this.#fail(context, thrown);
          context.releaseParams();
        },
      )
      .then(finish, ignore);
  }

  #resume(): void {
    this.#blocked = false;
    while (this.#backlog && !this.#blocked) {
      const context = this.#backlog.cursor.next().value;
      if (context) {
        this.#backlog.calls.delete(context);
        context.call.onCancel = undefined;
        this.run(context);
      } else {
        this.#backlog = undefined;
      }
    }
  }

  #fail(context: MethodContext, thrown: unknown): void {
    context.reject(thrown);
    this.refused(context.call);
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

export function unimplemented({ interfaceId, methodId }: Call): RpcError {
  return new RpcError(
    "unimplemented",
    `Method ${methodId} of interface 0x${interfaceId.toString(16)} is not implemented.`,
  );
}

function disposeOf(server: Disposable): void {
  server[dispose]();
}
