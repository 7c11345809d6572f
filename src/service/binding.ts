import type { Unsubscribe } from "../capability/capability.js";
import { WorkerdBootstrap } from "../generated/worker.js";
import { type ServiceReference, serviceProxy } from "../stubs/proxies.js";
import type { Path, PromiseReference } from "../stubs/reference.js";
import type { Service } from "../stubs/types.js";
import { wiring } from "../stubs/wiring.js";
import { CallerSession, type Destination } from "./caller-session.js";
import type { Link } from "./link.js";
import { type Measurable, STATS, type Stats } from "./stats.js";

/** What stands behind a binding. Each call on it is a session of its own. */
export class Binding implements ServiceReference, Measurable {
  /** `onDispose` releases what this binding owns, which may be its link. */
  constructor(
    private readonly destination: Destination,
    readonly locals: ReadonlyMap<string, unknown>,
    private readonly onDispose: () => void,
  ) {}

  invoke(path: Path, args: unknown[] | undefined): PromiseReference {
    return wiring.startCall(new CallerSession(this.destination), path, args);
  }

  describe(): string {
    return `Service(${this.destination.link.describe()})`;
  }

  dispose(): void {
    this.onDispose();
  }

  onBroken(listener: (error: Error) => void): Unsubscribe {
    return this.destination.link.onBroken(listener);
  }

  [STATS](): Stats {
    return this.destination.link.stats();
  }
}

/** A binding to the service that is the link's bootstrap. It owns the link. */
export function bindingOver<T>(link: Link): Service<T> {
  const destination: Destination = { link, bootstrap: () => new WorkerdBootstrap(link.root()) };
  return serviceProxy(new Binding(destination, new Map(), () => link.close())) as Service<T>;
}
