import { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { isPlainObject } from "../../clone/built-ins.js";
import { Tickets } from "../../features/tickets/desk.js";
import type { Activity } from "../../jsrpc/activity.js";
import type { Feature, Settings } from "../../jsrpc/feature.js";
import type { Admission } from "../../jsrpc/service/admission.js";
import { enforceOn } from "../../jsrpc/service/admission.js";
import { HOST_OPTIONS, Host, type HostOptions } from "../../jsrpc/service/host.js";
import { checkFeatures } from "../../jsrpc/service/settings.js";
import { STATS } from "../../jsrpc/service/stats.js";
import { AS_PLAIN_DATA } from "../../options/value-types.js";
import { collectLater } from "../../platform/collected.js";
import { runHook } from "../../platform/hooks.js";
import { resolveSettings } from "../../presets/standard.js";
import type { Transport } from "../../transport/transport.js";
import { runtime } from "../runtime.js";
import { InputGate } from "./input-gate.js";
import { toNativeStub } from "./lent-stub.js";
import { workerLimits } from "./limits.js";
import { ObjectWatch } from "./object-watch.js";
import type { Served } from "./served.js";
import { serveSocket, socketPair } from "./socket.js";
import { Subrequests } from "./subrequests.js";

/** How long a request that has lost its socket stays for what was given to `waitUntil`. */
const WAIT_UNTIL_MS = 30_000;

/** One target, served to one caller. All of it belongs to the request that made it. */
export class Serving {
  readonly settings: Settings;
  readonly #host: Host;
  readonly #gate: InputGate | undefined;
  readonly #objectWatch: ObjectWatch | undefined;
  readonly #tickets: Tickets;
  readonly #subrequests = new Subrequests();

  /** `options` may also hold the names in `others`. */
  constructor(
    private readonly served: Served,
    options: HostOptions,
    others: readonly string[],
    outermost?: Feature,
  ) {
    this.#gate = served.gating && new InputGate(served.gating);
    this.#objectWatch = served.objectStub && new ObjectWatch(served.objectStub);
    const features = [
      ...checkFeatures(options.features),
      { name: "acceptRpc", extend: this.#extend },
      this.#subrequests,
      ...(this.#objectWatch ? [this.#objectWatch] : []),
      ...(outermost ? [outermost] : []),
    ];
    // A Worker without types of its own keeps and passes on the tagged form, as it does behind a service binding.
    const { types = AS_PLAIN_DATA } = options;
    this.settings = resolveSettings(
      { ...options, features, types },
      [...HOST_OPTIONS, ...others],
      workerLimits(options.limits),
    );
    this.#tickets = new Tickets(this.settings.limits.maxCallsInFlight);
    this.#host = new Host(served.entrypoint, this.settings, options);
    served.retain?.();
  }

  /** All that serving inside workerd adds to the way of a call. */
  readonly #extend: Feature["extend"] = (next) => ({
    ...this.#gate?.around(next),
    holdStub: this.served.isOurs ? next.holdStub : toNativeStub,
    sendResult: (call, results, result) => {
      if (!call.lent && isPlainObject(result)) results.ticket = this.#tickets.issue(result);
      next.sendResult(call, results, result);
    },
    errorToSend: (thrown) => next.errorToSend(explained(thrown)),
  });

  /** Gives the answer to the upgrade, which `stats` takes. */
  open(admission: Admission): Response {
    const releaseCollected = collectLater(this.settings);
    const { socket, response } = socketPair();
    socket.accept();
    const onMessage = (): void => {
      this.#gate?.newEvent();
      releaseCollected();
    };
    serveSocket(socket, (transport) => this.accept(transport, admission).peer, onMessage);
    return Object.defineProperty(response, STATS, { value: () => this.#host.stats() });
  }

  /** Serves the caller on `transport`, and ends this with that. */
  accept(transport: Transport, admission: Admission): { peer: Peer; activity: Activity } {
    const host = this.#host;
    let activity: Activity | undefined;
    const peer = host.accept(transport, admission.props, (work) => {
      activity = work;
      return this.#tickets.servedWith(host.bootstrap(host.hosted(admission.props, work)));
    });
    this.#subrequests.watch(host, peer);
    // Only a new connection gets a new stub.
    const hangUp = ({ message }: Error) =>
      peer.abort(new RpcError("disconnected", `The Durable Object broke: ${message}`));
    const stopWatching = this.#objectWatch?.start(this.settings, hangUp);
    const ended = (): void => {
      stopWatching?.();
      runtime.waitUntil(host.close({ timeoutMs: WAIT_UNTIL_MS }));
      defer(() => this.end(), undefined);
    };
    // There may have been no room for it.
    if (peer.error) ended();
    else peer.onBroken.add(ended);
    enforceOn(peer, admission, this.settings);
    return { peer, activity: activity as Activity };
  }

  /** Lets go of everything. For when the connection is over, or has been refused. */
  end(): void {
    this.#gate?.close();
    this.#tickets.close();
    runHook(
      () => this.served.release?.(),
      (cause) => this.settings.warn(new Error("The disposer of an RPC target threw.", { cause })),
    );
  }
}

/** workerd names neither the flag nor another way. */
export function explained(thrown: unknown): unknown {
  if (!(thrown instanceof Error) || thrown.message !== "AbortSignal serialization is not enabled.") return thrown;
  return new DOMException(
    "workerd passes an AbortSignal through a native call only under the experimental flag enable_abortsignal_rpc. " +
      "Use the signal in the class that acceptRpc serves, or cancel through a stub or a stream.",
    "DataCloneError",
  );
}
