import { RpcError } from "../capnp/capability/error.js";
import { defer } from "../capnp/capability/jobs.js";
import { Host, type HostOptions } from "../jsrpc/service/host.js";
import { STATS } from "../jsrpc/session/stats.js";
import type { Settings } from "../jsrpc/stubs/settings.js";
import { AS_PLAIN_DATA } from "../options/value-types.js";
import { collectLater } from "../platform/collected.js";
import { runHook } from "../platform/hooks.js";
import { InputGate } from "./input-gate.js";
import { toNativeStub } from "./lent-stub.js";
import { watchObjectStub } from "./native-call.js";
import { runtime } from "./runtime.js";
import type { Served } from "./served.js";
import { openSocket } from "./socket.js";
import { Tickets } from "./tickets.js";

/** How long a request that has lost its socket stays for what was given to `waitUntil`. */
const WAIT_UNTIL_MS = 30_000;

/** One target, served to one caller. All of it belongs to the request that made it. */
export class Serving {
  readonly #settings: Settings;
  readonly #host: Host;
  readonly #gate: InputGate | undefined;
  readonly #tickets: Tickets;

  constructor(
    private readonly served: Served,
    given: Settings,
    options: HostOptions,
  ) {
    const { reasons } = given;
    this.#gate = served.gating && new InputGate(served.gating);
    this.#tickets = new Tickets(given.limits.maxCallsInFlight);
    this.#settings = {
      ...given,
      // A Worker without types of its own keeps and passes on the tagged form, as it does behind a service binding.
      types: given.types ?? AS_PLAIN_DATA,
      reasons: { ...reasons, toException: (thrown) => reasons.toException(explained(thrown)) },
      toForeignStub: served.isOurs ? undefined : toNativeStub,
      inputGate: this.#gate?.admit,
      ticketFor: this.#tickets.issue,
    };
    this.#host = new Host(served.entrypoint, this.#settings, options);
  }

  /** Gives the answer to the upgrade, which `stats` takes. */
  open(props: unknown): Response {
    const host = this.#host;
    const releaseCollected = collectLater(this.#settings);
    const { peer, response } = openSocket(
      (transport) =>
        host.accept(transport, props, (work) => this.#tickets.servedWith(host.bootstrap(host.hosted(props, work)))),
      () => {
        this.#gate?.newEvent();
        releaseCollected();
      },
    );
    const { objectStub } = this.served;
    // Only a new connection gets a new stub.
    const hangUp = ({ message }: Error) =>
      peer.abort(new RpcError("disconnected", `The Durable Object broke: ${message}`));
    const stopWatching = objectStub && watchObjectStub(objectStub, hangUp);
    peer.onBroken.add(() => {
      stopWatching?.();
      runtime.waitUntil(host.close({ timeoutMs: WAIT_UNTIL_MS }));
      defer(() => this.end(), undefined);
    });
    return Object.defineProperty(response, STATS, { value: () => host.stats() });
  }

  /** Lets go of everything. For when the connection is over, or has been refused. */
  end(): void {
    this.#gate?.close();
    this.#tickets.close();
    runHook(
      () => this.served.release?.(),
      (cause) => this.#settings.warn(new Error("The disposer of an RPC target threw.", { cause })),
    );
  }
}

/** workerd names neither the flag nor another way. */
function explained(thrown: unknown): unknown {
  if (!(thrown instanceof Error) || thrown.message !== "AbortSignal serialization is not enabled.") return thrown;
  return new DOMException(
    "workerd passes an AbortSignal through a native call only under the experimental flag enable_abortsignal_rpc. " +
      "Use the signal in the class that acceptRpc serves, or cancel through a stub or a stream.",
    "DataCloneError",
  );
}
