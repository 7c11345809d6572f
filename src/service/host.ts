import { RpcError } from "../capability/error.js";
import { LATER } from "../capability/server.js";
import { Activity } from "../externals/context.js";
import { EventDispatcher, WorkerdBootstrap } from "../generated/worker.js";
import { Peer } from "../rpc/peer.js";
import { NO_ENV } from "../stubs/env.js";
import type { Options, Settings } from "../stubs/settings.js";
import { wiring } from "../stubs/wiring.js";
import type { Transport } from "../transport/transport.js";
import { CalleeSession } from "./callee-session.js";
import type { Entrypoint } from "./entrypoint.js";
import type { Hosted } from "./hosted.js";
import { type Stats, statsOf } from "./stats.js";

/** Options of whatever serves an entrypoint. */
export interface HostOptions extends Options {
  /** The entrypoint's `env`. Default `{}`. */
  readonly env?: unknown;
  /** The entrypoint's `ctx.props`. Default `{}`. */
  readonly props?: unknown;
}

export const HOST_OPTIONS: readonly string[] = ["env", "props"];

/** Options of closing a server. */
export interface CloseOptions {
  /** How long running calls and open streams get to finish. Default 5000. */
  readonly timeoutMs?: number;
}

const CLOSING = "The server is closing.";

/** One entrypoint, and the connections that it is served on. */
export class Host {
  closing = false;
  readonly #connections = new Map<Peer, Activity>();
  readonly #env: unknown;
  readonly #ambientEnv: unknown;
  readonly #props: unknown;

  constructor(
    private readonly entrypoint: Entrypoint,
    readonly settings: Settings,
    { env, props = {} }: HostOptions,
  ) {
    if (Object(entrypoint) !== entrypoint) {
      throw new TypeError("An entrypoint must be a class that extends WorkerEntrypoint, or an object of functions.");
    }
    this.#env = env ?? {};
    this.#ambientEnv = env ?? NO_ENV;
    this.#props = props;
  }

  /** The service for one caller. */
  hosted(props: unknown = this.#props): Hosted {
    const { entrypoint, settings } = this;
    return { entrypoint, settings, env: this.#env, ambientEnv: this.#ambientEnv, props, activity: new Activity() };
  }

  accept(transport: Transport, props?: unknown): Peer {
    const hosted = this.hosted(props);
    const dispatcher = EventDispatcher.serve({
      jsRpcSession: (_, call) => {
        // Refused before it has run, so that the caller can safely try elsewhere.
        if (this.closing) throw new RpcError("disconnected", CLOSING);
        new CalleeSession(hosted, call);
        return LATER;
      },
    });
    const bootstrap = WorkerdBootstrap.serve({ startEvent: () => ({ dispatcher: dispatcher.dup() }) });
    const peer = new Peer(transport, this.settings.limits, bootstrap.$capability, wiring.emptyTarget().$capability);
    this.#connections.set(peer, hosted.activity);
    peer.onBroken.add(() => this.#connections.delete(peer));
    return peer;
  }

  /** Takes no more sessions, and closes each connection once nothing runs on it, or at the deadline. */
  async close({ timeoutMs = 5000 }: CloseOptions = {}): Promise<void> {
    this.closing = true;
    await Promise.all([...this.#connections].map(([peer, activity]) => drain(peer, activity, timeoutMs)));
  }

  stats(): Stats {
    return statsOf([...this.#connections.keys()], (peer) => ({
      imports: 0,
      exports: peer.bootstrap && peer.exports.has(peer.bootstrap) ? 1 : 0,
    }));
  }
}

async function drain(peer: Peer, activity: Activity, timeoutMs: number): Promise<void> {
  await activity.idle(timeoutMs);
  peer.disconnect(new RpcError("disconnected", CLOSING));
}
