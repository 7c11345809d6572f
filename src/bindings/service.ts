import { ignore, type Unsubscribe } from "../capnp/capability/capability.js";
import { withCallOptions } from "../features/controls/call-options.js";
import { refuseCall } from "../jsrpc/calls/outgoing-call.js";
import type { Settings } from "../jsrpc/feature.js";
import type { Lane } from "../jsrpc/stubs/lane.js";
import type { Members } from "../jsrpc/stubs/proxies.js";
import { type ServiceReference, serviceProxy } from "../jsrpc/stubs/proxies.js";
import {
  type BrokenListener,
  type Path,
  type PromiseReference,
  type Reference,
  referenceOf,
} from "../jsrpc/stubs/reference.js";
import type { CallSettings } from "../options/call-settings.js";
import { localContext } from "../presets/standard.js";
import { connectThrough } from "./connect.js";
import { fetchThrough, sendAsCall } from "./fetch.js";
import { Lease } from "./lease.js";
import { named } from "./outcomes.js";
import type { RemoteGateway, StubAddress, StubHandle } from "./protocol.js";

/** What stands behind a service binding or an object's stub. Its calls share one native stub, and so keep order. */
class RelayedStub implements ServiceReference {
  lane: Lane | undefined;
  readonly #lease: Lease<StubHandle>;
  readonly #send = sendAsCall(() => this.#lend());
  /** Set once the object has reset. While the handle is held, its native stub fails by itself. */
  #reset: Error | undefined;

  constructor(
    private readonly gateway: RemoteGateway,
    private readonly address: StubAddress,
    private readonly own: object,
  ) {
    this.#lease = new Lease<StubHandle>(
      () => gateway.openStub(address),
      async (handle) => {
        const error = await withCallOptions(handle, { timeoutMs: Infinity }).settled();
        // Under older compatibility dates, an error travels without its properties.
        if (error) this.#reset ??= Object.assign(error, { durableObjectReset: true });
      },
    );
  }

  get settings(): Settings {
    return (referenceOf(this.gateway) as Reference).settings;
  }

  members(options?: CallSettings): Members {
    const fetch = fetchThrough(this.gateway, this.address, this.#send, () => this.#check(), options);
    return { fetch, connect: connectThrough.bind(undefined, () => this.#lend()), ...this.own };
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    const reset = this.#reset;
    if (reset) return refuseCall({ path, args, options }, localContext(), reset);
    return named(path, (referenceOf(this.#lease.use()) as Reference).invoke(["forward"], [path, args], options));
  }

  describe(): string {
    return `Service(env.${this.address.binding})`;
  }

  /** It holds nothing when idle. */
  readonly dispose = ignore;

  onBroken(listener: BrokenListener): Unsubscribe {
    return (referenceOf(this.gateway) as Reference).onBroken(listener);
  }

  /** The handle, for one call. */
  #lend(): StubHandle {
    this.#check();
    return this.#lease.use();
  }

  #check(): void {
    if (this.#reset) throw this.#reset;
  }
}

/** A service binding, or a Durable Object's stub, which has the members of `own` too. */
export function serviceOf(gateway: RemoteGateway, address: StubAddress, own: object = {}): object {
  return serviceProxy(new RelayedStub(gateway, address, own));
}
