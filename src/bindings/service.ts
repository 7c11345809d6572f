import { ignore, type Unsubscribe } from "../capnp/capability/capability.js";
import { localContext, wiring } from "../jsrpc/calls/wiring.js";
import { withCallOptions } from "../jsrpc/controls/call-options.js";
import type { Lane } from "../jsrpc/stubs/lane.js";
import { type ServiceReference, serviceProxy } from "../jsrpc/stubs/proxies.js";
import {
  type BrokenListener,
  type CallSettings,
  type Path,
  type PromiseReference,
  type Reference,
  referenceOf,
} from "../jsrpc/stubs/reference.js";
import { connectThrough } from "./connect.js";
import { fetchThrough } from "./fetch.js";
import { Lease } from "./lease.js";
import type { RemoteGateway, StubAddress, StubHandle } from "./protocol.js";

/** What stands behind a service binding or an object's stub. Its calls share one native stub, and so keep order. */
class RelayedStub implements ServiceReference {
  lane: Lane | undefined = undefined;
  readonly locals = new Map<string, unknown>();
  readonly #lease: Lease<StubHandle>;
  /** Set once the object has reset. While the handle is held, its native stub fails by itself. */
  #reset: Error | undefined = undefined;

  constructor(
    private readonly gateway: RemoteGateway,
    private readonly address: StubAddress,
  ) {
    this.#lease = new Lease<StubHandle>(
      () => gateway.openStub(address),
      async (handle) => {
        const error = await withCallOptions(handle, { timeoutMs: Infinity }).settled();
        // Under older compatibility dates, an error travels without its properties.
        if (error) this.#reset ??= Object.assign(error, { durableObjectReset: true });
      },
    );
    const lend = (): StubHandle => {
      this.#check();
      return this.#lease.use();
    };
    this.locals.set(
      "fetch",
      fetchThrough(gateway, address, lend, () => this.#check()),
    );
    this.locals.set("connect", connectThrough.bind(undefined, lend));
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    const reset = this.#reset;
    if (!reset) return (referenceOf(this.#lease.use()) as Reference).invoke(["forward"], [path, args], options);
    const acquire = (): never => {
      throw reset;
    };
    return wiring.startCall({ context: localContext(), lane: undefined, acquire }, path, args);
  }

  describe(): string {
    return `Service(env.${this.address.binding})`;
  }

  /** It holds nothing when idle. */
  readonly dispose = ignore;

  onBroken(listener: BrokenListener): Unsubscribe {
    return (referenceOf(this.gateway) as Reference).onBroken(listener);
  }

  #check(): void {
    if (this.#reset) throw this.#reset;
  }
}

/** A service binding, or a Durable Object's stub, which has `locals` too. */
export function serviceOf(gateway: RemoteGateway, address: StubAddress, locals: object = {}): object {
  const stub = new RelayedStub(gateway, address);
  for (const [name, value] of Object.entries(locals)) stub.locals.set(name, value);
  return serviceProxy(stub);
}
