import { dispose } from "../platform/dispose.js";
import type { Call } from "./call.js";
import { Capability, ignore } from "./capability.js";
import { RpcError, toRpcError } from "./error.js";
import { defer } from "./jobs.js";
import type { Method } from "./method.js";
import { EMPTY_PAYLOAD, Payload } from "./payload.js";
import { PendingCall } from "./pending-call.js";

/** What a server's method may return. Capabilities in results are handed over. A PendingCall makes a tail call. */
// biome-ignore lint/suspicious/noConfusingVoidType: a method whose results are all defaults returns nothing.
export type Returns<ResultsInit> = ResultsInit | void | PromiseLike<ResultsInit | void>;

/** The callee's side of one call. Clients in its params are borrowed until it returns. */
export class CallContext<ResultsInit = unknown> {
  #controller: AbortController | undefined = undefined;

  /** @internal */
  constructor(
    /** @internal */ readonly call: Call,
    /** @internal */ readonly method: Method,
    /** @internal */ readonly server: ServerCapability,
  ) {}

  /** Aborts when the caller cancels, or the connection breaks. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      const controller = new AbortController();
      this.#controller = controller;
      this.onCancel(() => controller.abort());
    }
    return this.#controller.signal;
  }

  /** Lets calls pipelined on the capabilities in `part` run before this call returns. They are duplicated. */
  setPipeline(part: ResultsInit): void {
    this.call.offer(Payload.copy(this.method.results, part as never));
  }

  /** Lets go of the params early. */
  releaseParams(): void {
    this.call.releaseParams();
  }

  /** @internal Like `signal`, for one listener and without an EventTarget. */
  onCancel(listener: () => void): void {
    const { call } = this;
    const previous = call.onCancel;
    if (call.done) {
      if (!call.results && !call.error) defer(listener, undefined);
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

type Handler = (params: unknown, context: CallContext) => unknown;

/** An object of this process. Its `Symbol.dispose` runs once no reference and no running call is left. */
export class ServerCapability extends Capability {
  /** Calls that wait for a `-> stream` call to end; undefined when none is running. */
  #backlog: Set<CallContext> | undefined = undefined;
  #streamError: RpcError | undefined = undefined;

  constructor(
    readonly methods: readonly Method[],
    readonly server: object,
  ) {
    super();
  }

  call(call: Call): void {
    for (const method of this.methods) {
      if (method.methodId !== call.methodId || method.interfaceId !== call.interfaceId) continue;
      defer(ServerCapability.#deliver, new CallContext(call, method, this.dup()));
      return;
    }
    call.reject(unimplemented(call));
  }

  override isIncidental(): boolean {
    return incidental in this.server;
  }

  protected destroy(): void {
    if (dispose in this.server) defer(disposeOf, this.server as Disposable);
  }

  static #deliver(context: CallContext): void {
    const { server } = context;
    if (server.#backlog) server.#backlog.add(context);
    else server.#run(context);
  }

  #run(context: CallContext): void {
    const { call, method } = context;
    try {
      // A call cancelled on its way has lost its params. One that has started runs to its end.
      if (call.done) return;
      if (this.#streamError) throw this.#streamError;
      const handler = (this.server as Record<string, Handler | undefined>)[method.name];
      if (typeof handler !== "function") throw unimplemented(call);
      const returned = handler.call(this.server, call.params.read(method.params), context);
      if (returned instanceof PendingCall) tailCall(call, returned);
      else if (isThenable(returned)) this.#await(context, returned);
      else if (returned !== LATER) context.resolve(returned);
    } catch (thrown) {
      this.#fail(context, thrown);
    } finally {
      this.release();
    }
  }

  #await(context: CallContext, returned: PromiseLike<unknown>): void {
    const streaming = context.method.kind === "stream";
    let running = true;
    const finish = (): void => {
      if (!running) return;
      running = false;
      if (streaming) this.#resume();
      this.release();
    };
    this.dup();
    if (streaming) {
      this.#backlog ??= new Set();
      context.onCancel(() => {
        // What followed a lost write must not pass for a whole stream.
        if (running) this.#streamError ??= new RpcError("disconnected", "A call of this stream was canceled.");
        finish();
      });
    }
    returned
      .then(
        (results) => context.resolve(results),
        (thrown) => this.#fail(context, thrown),
      )
      .then(finish, ignore);
  }

  #resume(): void {
    const backlog = this.#backlog;
    this.#backlog = undefined;
    for (const context of backlog ?? []) {
      backlog?.delete(context);
      this.#run(context);
      if (!this.#backlog) continue;
      this.#backlog = backlog;
      return;
    }
  }

  #fail(context: CallContext, thrown: unknown): void {
    const error = toRpcError(thrown);
    if (context.method.kind === "stream") this.#streamError ??= error;
    context.reject(error);
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

function tailCall(call: Call, pending: PendingCall<unknown, unknown>): void {
  const returned = (): void => {
    call.follow(pending.call, (capability) => capability.dup());
    pending[dispose]();
  };
  if (pending.call.done || call.done) {
    returned();
    return;
  }
  pending.call.listener = { returned };
  call.onCancel = () => pending[dispose]();
  call.setPipeline(pending.call);
}

function unimplemented({ interfaceId, methodId }: Call): RpcError {
  return new RpcError(
    "unimplemented",
    `Method ${methodId} of interface 0x${interfaceId.toString(16)} is not implemented.`,
  );
}

function disposeOf(server: Disposable): void {
  server[dispose]();
}

/** For generated code: a capability that `server` serves. The caller owns it. */
export function serveMethods(methods: readonly Method[], server: object): Capability {
  return new ServerCapability(methods, server);
}
