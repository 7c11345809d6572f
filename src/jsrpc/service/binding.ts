import type { Unsubscribe } from "../../capnp/capability/capability.js";
import { isThenable } from "../../capnp/capability/server.js";
import { WorkerdBootstrap } from "../../generated/worker.js";
import type { CallSettings } from "../../options/call-settings.js";
import { laterTransport } from "../../transport/later.js";
import type { Transport } from "../../transport/transport.js";
import { checkTransport } from "../../transport/transport.js";
import type { Settings } from "../feature.js";
import { CallerSession, type Destination } from "../session/caller-session.js";
import { Link } from "../session/link.js";
import { Lane } from "../stubs/lane.js";
import type { Members } from "../stubs/proxies.js";
import { type ServiceReference, serviceProxy } from "../stubs/proxies.js";
import type { BrokenListener, Callee, Path, PromiseReference, Route } from "../stubs/reference.js";
import type { Service } from "../stubs/types.js";

/** What stands behind a binding. Each call on it is a session of its own. */
export class Binding implements ServiceReference, Callee {
  readonly lane = new Lane();
  readonly startsSessions = true;

  /** `onDispose` releases what this binding owns, which may be its link. `own` gives members beyond its features'. */
  constructor(
    readonly destination: Destination,
    private readonly onDispose: () => void,
    private readonly own?: ServiceReference["members"],
  ) {}

  get settings(): Settings {
    return this.destination.link.settings;
  }

  members(options?: CallSettings): Members {
    return { ...this.settings.steps.membersOf(this.destination, options), ...this.own?.(options) };
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    return this.settings.steps.startCall({ callee: this, path, args, options });
  }

  route(): Route {
    return new CallerSession(this.destination);
  }

  describe(): string {
    return `Service(${this.destination.link.describe()})`;
  }

  dispose(): void {
    this.onDispose();
  }

  onBroken(listener: BrokenListener): Unsubscribe {
    return this.destination.link.onBroken(listener);
  }
}

/** A binding to the service that is the link's bootstrap. It owns the link, and `beside`. */
export function bindingOver<T>(
  link: Link,
  beside?: { members: ServiceReference["members"]; close(): void },
): Service<T> {
  const destination: Destination = { link, bootstrap: () => new WorkerdBootstrap(link.root()) };
  const close = (): void => {
    link.close();
    beside?.close();
  };
  return serviceProxy(new Binding(destination, close, beside?.members)) as Service<T>;
}

/** Opens a transport, for each connection anew. */
export type Dialer = () => Transport | PromiseLike<Transport>;

/** What `connectOver` does once it has its settings. */
export function bindingOverTransport<T>(transport: Transport | Dialer, settings: Settings): Service<T> {
  if (typeof transport === "function") {
    const dial = (): Transport => {
      const made = transport();
      return isThenable(made) ? laterTransport(made as PromiseLike<Transport>) : checkTransport(made);
    };
    return bindingOver(new Link(dial, settings));
  }
  const link = new Link(undefined, settings);
  link.connect(checkTransport(transport));
  return bindingOver(link);
}
