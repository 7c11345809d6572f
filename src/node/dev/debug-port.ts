import type { Socket } from "node:net";
import { lasting } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import { PromiseCapability } from "../../capnp/capability/promise.js";
import { WorkerdBootstrap, WorkerdDebugPort } from "../../generated/worker.js";
import type { Settings } from "../../jsrpc/feature.js";
import { Binding } from "../../jsrpc/service/binding.js";
import { linkStats, STATS } from "../../jsrpc/service/stats.js";
import { Link, USED_AFTER_DISPOSAL } from "../../jsrpc/session/link.js";
import type { Members } from "../../jsrpc/stubs/proxies.js";
import { serviceProxy } from "../../jsrpc/stubs/proxies.js";
import { REFERENCE } from "../../jsrpc/stubs/reference.js";
import type { Service } from "../../jsrpc/stubs/types.js";
import type { Options } from "../../options/options.js";
import { whenCollected } from "../../platform/collected.js";
import { dispose } from "../../platform/dispose.js";
import { serialize } from "../../presets/serialize.js";
import { resolveSettings } from "../../presets/standard.js";
import type { Transport } from "../../transport/transport.js";
import { parseAddress } from "../net/address.js";
import { DialError, explain, openSocket } from "../net/dial.js";
import { SocketTransport } from "../net/socket-transport.js";
import { type DurableObjectNamespace, type DurableObjectStub, durableObjectNamespace } from "./durable-objects.js";
import { Forwarders } from "./forwarders.js";
import { HeldActor, type LookUp } from "./held-actor.js";

export interface EntrypointOptions {
  /** The name of the export. Default: the default export. */
  readonly entrypoint?: string;
  /** The entrypoint's `ctx.props`: any value that `serialize` takes. */
  readonly props?: unknown;
}

export interface DurableObjectsOptions {
  /** The namespace's `uniqueKey` in workerd's config. Ids are made from it, so a wrong one reaches other objects. */
  readonly uniqueKey: string;
}

/** One connection, which all its bindings share. Disposing of it closes that. */
export interface DebugPort extends Disposable {
  entrypoint<T = unknown>(service: string, options?: EntrypointOptions): Service<T>;
  durableObjects<T = unknown>(
    service: string,
    className: string,
    options: DurableObjectsOptions,
  ): DurableObjectNamespace<T>;
}

/**
 * Reaches every service and Durable Object of a workerd that runs with `--debug-port`. That port gives full access
 * to whoever can connect to it, so it is for development only. Dials on first use, and again after a break.
 */
export function connectDebugPort(address: string | number, options: Options = {}): DebugPort {
  const settings = debugSettings(options);
  const { handshakeTimeoutMs } = settings.limits;
  const target = { name: String(address), address: parseAddress(address), handshakeTimeoutMs };
  const port = new DebugLink(() => debugTransport(openSocket(target), target.name), settings);
  port.scope.address = target.address;
  return port.control({
    entrypoint(service, entrypointOptions) {
      checkName(service, "service");
      return port.entrypoint(() => service, entrypointOptions);
    },
    durableObjects(service, className, namespaceOptions) {
      checkName(service, "service");
      return port.durableObjects(() => service, className, namespaceOptions);
    },
  } satisfies Omit<DebugPort, typeof dispose>);
}

export function debugSettings(options: Options, others?: readonly string[]): Settings {
  // A Worker may sit at a breakpoint.
  return resolveSettings(options, others, { silenceTimeoutMs: Infinity });
}

export function debugTransport(socket: Socket, name: string): Transport {
  const transport = new SocketTransport(socket, (error) => explain(name, error));
  socket.once("data", (first: Buffer) => {
    if (first.toString("latin1", 0, 5) !== "HTTP/") return void transport.read(first);
    socket.destroy(lasting(new DialError(`${name} speaks HTTP, so it is not a debug port. Use connect() for it.`)));
  });
  return transport;
}

export function checkName(name: unknown, role: string): void {
  if (typeof name !== "string" || name === "") throw new TypeError(`The ${role} must be given by name, as a string.`);
}

function checkOptions(options: object, valid: readonly string[]): void {
  const unknown = typeof options === "object" ? Object.keys(options).find((name) => !valid.includes(name)) : options;
  if (unknown !== undefined) throw new TypeError(`Unknown option "${unknown}". The options are: ${valid.join(", ")}.`);
}

const PIPELINE_ONLY = { onlyPromisePipeline: true };

/** A link whose bootstrap is a debug port. A service is named by a function, which is asked after dialing. */
export class DebugLink extends Link {
  /** Each stub of an object holds one. */
  override readonly lookUps = new Set<HeldActor>();
  readonly forwarders = new Forwarders();
  /** Set while the names of services are not known. It holds the lookups that wait for them. */
  #waiting: (() => void)[] | undefined;

  /** Holds back lookups until the function that it gives is called, or the connection breaks. */
  holdLookUps(): () => void {
    const waiting: (() => void)[] = [];
    this.#waiting = waiting;
    return () => {
      if (this.#waiting === waiting) this.#waiting = undefined;
      for (const lookUp of waiting.splice(0)) lookUp();
    };
  }

  override close(): void {
    super.close();
    this.forwarders.close();
  }

  /** Adds what makes `members` disposable, and known to `stats` and `onBroken`. */
  control<Members extends object>(members: Members): Members & Disposable {
    const reference = { [STATS]: () => linkStats(this), onBroken: this.onBroken.bind(this) };
    return Object.defineProperty({ ...members, [dispose]: () => this.close() }, REFERENCE, { value: reference });
  }

  entrypoint<T>(service: (named: boolean) => string, options: EntrypointOptions = {}): Service<T> {
    checkOptions(options, ["entrypoint", "props"]);
    const entrypoint = options.entrypoint === "default" ? undefined : options.entrypoint;
    if (entrypoint !== undefined) checkName(entrypoint, "entrypoint");
    const props = options.props === undefined ? undefined : { v8Serialized: serialize(options.props) };
    // Each event looks its service up afresh, in the same round trip. So the binding holds nothing, and cannot leak.
    const bootstrap = (): WorkerdBootstrap => {
      const [question, found] = this.#lookUp((port) => {
        const call = port.getEntrypoint(
          { service: service(entrypoint !== undefined), entrypoint, props },
          PIPELINE_ONLY,
        );
        return [call, call.pipeline.entrypoint];
      });
      defer((lender) => lender[dispose](), question);
      return found;
    };
    return serviceProxy(this.#binding(bootstrap)) as Service<T>;
  }

  durableObjects<T>(
    service: () => string,
    className: string,
    options: Partial<DurableObjectsOptions> = {},
  ): DurableObjectNamespace<T> {
    checkName(className, "class");
    checkOptions(options, ["uniqueKey"]);
    const { uniqueKey } = options;
    // workerd does not check the ids that come by this port, so a guess would go wrong without a word.
    if (typeof uniqueKey !== "string") {
      throw new TypeError("durableObjects() needs { uniqueKey }, as the namespace has it in workerd's config.");
    }
    return durableObjectNamespace(uniqueKey, (id) => {
      const actor = new HeldActor(this, this.#actorLookUp(service, className, String(id)), this.lookUps);
      const binding = this.#binding(() => actor.bootstrap(), actor, { id, name: id.name });
      return serviceProxy(binding) as DurableObjectStub<T>;
    });
  }

  #actorLookUp(service: () => string, entrypoint: string, actorId: string): LookUp {
    return () =>
      this.#lookUp((port) => {
        const call = port.getActor({ service: service(), entrypoint, actorId }, PIPELINE_ONLY);
        return [call, call.pipeline.actor];
      });
  }

  #lookUp(ask: (port: WorkerdDebugPort) => ReturnType<LookUp>): ReturnType<LookUp> {
    const root = this.root();
    const port = new WorkerdDebugPort(root);
    if (!this.#waiting) return ask(port);
    const promised = new PromiseCapability();
    const unsubscribe = root.onBroken((error) => promised.reject(error));
    this.#waiting.push(() => {
      unsubscribe();
      const [question, found] = ask(port);
      promised.resolve(found.$capability.dup());
      question[dispose]();
    });
    return [{ [dispose]: () => promised.release() } as Disposable, new WorkerdBootstrap(promised)];
  }

  #binding(find: () => WorkerdBootstrap, actor?: HeldActor, own: Members = {}): Binding {
    let disposed = false;
    const bootstrap = (): WorkerdBootstrap => {
      if (disposed) throw new Error(USED_AFTER_DISPOSAL);
      return find();
    };
    const destination = { link: this, bootstrap };
    // A `fetch` that was taken off its stub keeps only the destination alive.
    if (actor) whenCollected(destination, actor);
    const release = (): void => {
      disposed = true;
      actor?.release();
    };
    return new Binding(destination, release, () => own);
  }
}
