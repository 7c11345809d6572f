import type { Client } from "../../capnp/capability/client.js";
import { RpcError } from "../../capnp/capability/error.js";
import { LATER } from "../../capnp/capability/server.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { EventDispatcher, WorkerdBootstrap } from "../../generated/worker.js";
import type { Options } from "../../options/options.js";
import { NO_ENV } from "../../platform/env.js";
import { now } from "../../platform/timers.js";
import type { Transport } from "../../transport/transport.js";
import { Activity } from "../activity.js";
import type { Settings } from "../feature.js";
import { CalleeSession } from "../session/callee-session.js";
import type { Entrypoint } from "../session/entrypoint.js";
import { checkEntrypoint } from "../session/entrypoint-server.js";
import { type Hosted, NO_PROPS } from "../session/hosted.js";
import { CLOSING, openPeer } from "../session/link.js";
import { addWaiter, type Waiter } from "../session/wait-until.js";
import { ConnectionAccount } from "./account.js";
import { Budget } from "./budget.js";
import { abandon, idle, isBusy } from "./idle.js";
import { loopback } from "./loopback.js";
import type { Stats } from "./stats.js";
import { statsOf } from "./stats.js";
import { weighing } from "./weighing.js";

/** Options of whatever serves an entrypoint. */
export interface HostOptions extends Options {
  /** The entrypoint's `env`. Default `{}`. */
  readonly env?: unknown;
  /** The entrypoint's `ctx.props`. Default `{}`. */
  readonly props?: unknown;
  /** Named entrypoints, such as `{ Admin }`, for `ctx.exports`. Callers reach them only under `serveDev`. */
  readonly exports?: Readonly<Record<string, Entrypoint>>;
}

export const HOST_OPTIONS: readonly string[] = ["env", "props", "exports"];

/** Options of closing a server. */
export interface CloseOptions {
  /** How long running calls and open streams get to finish. Default 5000. */
  readonly timeoutMs?: number;
}

export function closeTimeout(options: CloseOptions = {}): number {
  const { timeoutMs = 5000, ...others } = options;
  const isOnlyOption = typeof options === "object" && Object.keys(others).length === 0;
  if (isOnlyOption && typeof timeoutMs === "number" && timeoutMs >= 0) return timeoutMs;
  throw new TypeError("close() takes one option, timeoutMs: a number of 0 or more, or Infinity.");
}

/** One entrypoint, and the connections that it is served on. */
export class Host implements Waiter {
  closing = false;
  readonly #connections = new Map<Peer, Activity>();
  readonly #background = new Activity();
  readonly #budget = Budget.forServer();
  readonly #env: unknown;
  readonly #ambientEnv: unknown;
  readonly #props: unknown;
  readonly #loopbacks: Hosted["loopbacks"];
  /** The named entrypoints, and `default`. */
  readonly entrypoints: ReadonlyMap<string, Entrypoint>;

  constructor(
    private readonly entrypoint: Entrypoint,
    readonly settings: Settings,
    { env, props = NO_PROPS, exports = {} }: HostOptions,
  ) {
    checkEntrypoint(entrypoint);
    Object.assign(settings.steps, weighing(settings.steps));
    this.#env = env ?? {};
    this.#ambientEnv = env ?? NO_ENV;
    this.#props = props;
    if (typeof exports !== "object" || exports === null || Array.isArray(exports)) {
      throw new TypeError("exports must be an object of entrypoints by name, such as { Admin }.");
    }
    this.entrypoints = new Map(Object.entries({ ...exports, default: entrypoint }));
    const loopbacks = [...this.entrypoints].map(([name, named]) => {
      checkEntrypoint(named);
      // What is running may call its neighbours while the server closes.
      const serve = (given: unknown) => this.bootstrap(this.hosted(given, undefined, named), false);
      return [name, loopback(settings, serve)];
    });
    this.#loopbacks = Object.freeze(Object.fromEntries(loopbacks));
    addWaiter(this);
  }

  get isBusy(): boolean {
    return [this.#background, ...this.#connections.values()].some(isBusy);
  }

  waitFor(promise: Promise<unknown>): void {
    this.#background.begin();
    void promise.then(() => this.#background.end());
  }

  /** The service for one caller. One that has no connection of ours counts as the server's own work. */
  hosted(props: unknown = this.#props, activity: Activity = this.#background, entrypoint = this.entrypoint): Hosted {
    const { settings } = this;
    const background = this.#background;
    return {
      entrypoint,
      settings,
      env: this.#env,
      ambientEnv: this.#ambientEnv,
      props,
      loopbacks: this.#loopbacks,
      activity,
      background,
    };
  }

  /** The service for one request or tunnel that has come by plain HTTP. It has an account of its own. */
  hostedAlone(props: unknown, entrypoint?: Entrypoint): Hosted {
    const background = this.#background;
    const activity = Object.assign(new Activity(), { begin: () => background.begin(), end: () => background.end() });
    activity.account = new ConnectionAccount(this.#budget, this.settings.limits);
    return this.hosted(props, activity, entrypoint);
  }

  /** What a caller starts its events on. The caller owns the result. */
  bootstrap(hosted: Hosted, refusedWhenClosing = true): WorkerdBootstrap {
    const checkOpen = refusedWhenClosing ? () => this.#checkOpen() : () => {};
    const shared = this.#dispatcher(hosted, "", checkOpen);
    return WorkerdBootstrap.serve({
      startEvent: ({ cfBlobJson }) => ({
        dispatcher: cfBlobJson ? this.#dispatcher(hosted, cfBlobJson, checkOpen) : shared.dup(),
      }),
    });
  }

  /** `offer` makes the connection's bootstrap capability, where that is not the default entrypoint's. */
  accept(transport: Transport, props?: unknown, offer?: (activity: Activity) => Client): Peer {
    const work = new Activity();
    const bootstrap = offer?.(work) ?? this.bootstrap(this.hosted(props, work));
    const peer = openPeer(transport, this.settings, bootstrap.$capability);
    const account = new ConnectionAccount(this.#budget, this.settings.limits);
    work.account = account;
    work.peer = peer;
    this.#connections.set(peer, work);
    peer.onBroken.add(() => {
      this.#connections.delete(peer);
      abandon(work);
    });
    account.open(peer, transport);
    return peer;
  }

  /** Takes no more sessions, and closes each connection once nothing runs on it, or at the deadline. */
  async close(options?: CloseOptions): Promise<void> {
    const timeoutMs = closeTimeout(options);
    const deadline = now() + timeoutMs;
    this.closing = true;
    await Promise.all([...this.#connections].map(([peer, activity]) => drain(peer, activity, timeoutMs)));
    await idle(this.#background, Math.max(0, deadline - now()));
    abandon(this.#background);
  }

  stats(): Stats {
    return statsOf([...this.#connections.keys()], (peer) => ({
      imports: 0,
      exports: peer.bootstrap && peer.exports.has(peer.bootstrap) ? 1 : 0,
    }));
  }

  #dispatcher(hosted: Hosted, cfBlobJson: string, checkOpen: () => void): EventDispatcher {
    return EventDispatcher.serve({
      jsRpcSession: (_, call) => {
        checkOpen();
        new CalleeSession(hosted, call);
        return LATER;
      },
      getHttpService: () => ({ http: this.settings.steps.serveHttp(hosted, cfBlobJson, checkOpen) }),
    });
  }

  /** An event is refused before it has run, so that the caller can safely try elsewhere. */
  #checkOpen(): void {
    if (this.closing) throw new RpcError("disconnected", CLOSING);
  }
}

async function drain(peer: Peer, activity: Activity, timeoutMs: number): Promise<void> {
  await idle(activity, timeoutMs);
  peer.disconnect(new RpcError("disconnected", CLOSING));
}
