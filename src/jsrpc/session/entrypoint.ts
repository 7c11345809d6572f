import { NEVER_COPIED } from "../jsvalue/tags.js";
import type { Service } from "../stubs/types.js";

type Loopback<T> = Service<T> & ((options?: { props?: unknown }) => Service<T>);

type Loopbacks<Exports> = unknown extends Exports
  ? { readonly [name: string]: Loopback<unknown> }
  : {
      readonly [Name in keyof Exports]: Loopback<
        Exports[Name] extends abstract new (...parameters: never) => infer Instance ? Instance : Exports[Name]
      >;
    };

/** What a session knows of its caller, and how it outlives its call. */
export interface ExecutionContext<Props = unknown, Exports = unknown> {
  /** Set by the server, never by the caller: by its `props` option, or by `authorize`. */
  readonly props: Props;
  /** Keeps the session, and a closing server, waiting for `promise`. A rejection goes to `onWarning`. */
  waitUntil(promise: Promise<unknown>): void;
  /** Ends the session: its calls reject with `reason`, and its stubs break. The code that called this runs on. */
  abort?(reason?: unknown): void;
  /** A binding to each entrypoint of the `exports` option, and to `default`. Call one to choose its `props`. */
  readonly exports?: Loopbacks<Exports>;
  /** Does nothing, as in a Worker's RPC call. It is here so that one class runs in both. */
  passThroughOnException(): void;
}

/** The `ctx` that this library makes. One that a test makes by hand may leave members out. */
export type SessionContext<Props = unknown, Exports = unknown> = Required<ExecutionContext<Props, Exports>>;

/**
 * The base of a service's class. Each call on a binding gets a new instance, and reaches only the methods and
 * getters of the class.
 */
export abstract class WorkerEntrypoint<Env = unknown, Props = unknown, Exports = unknown> {
  /** For the type checker only. It is Cloudflare's brand, so that each side's types recognize the other's. */
  declare __WORKER_ENTRYPOINT_BRAND: never;
  declare protected ctx: SessionContext<Props, Exports>;
  declare protected env: Env;

  constructor(ctx: ExecutionContext<Props>, env: Env) {
    this.ctx = ctx as SessionContext<Props, Exports>;
    this.env = env;
  }

  /** @internal */
  get [NEVER_COPIED](): true {
    return true;
  }

  /** Answers the binding's `fetch()`. */
  fetch?(request: Request): Response | Promise<Response>;
}

/** A class, which is constructed as `new Class(ctx, env)`, or an object whose functions get `(argument, env, ctx)`. */
export type Entrypoint<Instance extends object = object> = (new (ctx: never, env: never) => Instance) | Instance;
