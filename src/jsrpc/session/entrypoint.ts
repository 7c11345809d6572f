/** What a session knows of its caller, and how it outlives its call. */
export interface ExecutionContext<Props = unknown> {
  /** Set by the server, never by the caller: by its `props` option, or by `authorize`. */
  readonly props: Props;
  /** Keeps the session, and a closing server, waiting for `promise`. A rejection goes to `onWarning`. */
  waitUntil(promise: Promise<unknown>): void;
  /** Does nothing, as in a Worker's RPC call. It is here so that one class runs in both. */
  passThroughOnException(): void;
}

/**
 * The base of a service's class. Each call on a binding gets a new instance, and reaches only the methods and
 * getters of the class.
 */
export abstract class WorkerEntrypoint<Env = unknown, Props = unknown> {
  /** For the type checker only. It is Cloudflare's brand, so that each side's types recognize the other's. */
  declare __WORKER_ENTRYPOINT_BRAND: never;
  declare protected ctx: ExecutionContext<Props>;
  declare protected env: Env;

  constructor(ctx: ExecutionContext<Props>, env: Env) {
    this.ctx = ctx;
    this.env = env;
  }

  /** Answers the binding's `fetch()`. */
  fetch?(request: Request): Response | Promise<Response>;
}

/** A class, which is constructed as `new Class(ctx, env)`, or an object whose functions get `(argument, env, ctx)`. */
export type Entrypoint<Instance extends object = object> = (new (ctx: never, env: never) => Instance) | Instance;
