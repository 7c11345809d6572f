import type { Unsubscribe } from "../../capnp/capability/capability.js";
import { WorkerdBootstrap } from "../../generated/worker.js";
import { wiring } from "../calls/wiring.js";
import { connectVia } from "../fetch/connect.js";
import { fetchVia, type SendRequest } from "../fetch/fetch.js";
import { sendByHttpService } from "../fetch/http-service.js";
import { CallerSession, type Destination } from "../session/caller-session.js";
import type { Link } from "../session/link.js";
import { type Measurable, STATS, type Stats } from "../session/stats.js";
import { Lane } from "../stubs/lane.js";
import { type ServiceReference, serviceProxy } from "../stubs/proxies.js";
import type { BrokenListener, CallSettings, Path, PromiseReference } from "../stubs/reference.js";
import type { Service } from "../stubs/types.js";

/** What stands behind a binding. Each call on it is a session of its own. */
export class Binding implements ServiceReference, Measurable {
  readonly lane = new Lane();
  readonly locals = new Map<string, unknown>();

  /** `onDispose` releases what this binding owns, which may be its link. */
  constructor(
    private readonly destination: Destination,
    private readonly onDispose: () => void,
    send: SendRequest = sendByHttpService(destination),
  ) {
    this.locals.set("fetch", (input: string, init?: RequestInit) => fetchVia(send, destination.link, input, init));
    this.locals.set("connect", connectVia.bind(undefined, destination));
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): PromiseReference {
    return wiring.startCall(new CallerSession(this.destination, this.lane), path, args, options);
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

  [STATS](): Stats {
    return this.destination.link.stats();
  }
}

/** A binding to the service that is the link's bootstrap. It owns the link, and `http` if fetches go by that. */
export function bindingOver<T>(link: Link, http?: { send: SendRequest; close(): void }): Service<T> {
  const destination: Destination = { link, bootstrap: () => new WorkerdBootstrap(link.root()) };
  const close = (): void => {
    link.close();
    http?.close();
  };
  return serviceProxy(new Binding(destination, close, http?.send)) as Service<T>;
}
