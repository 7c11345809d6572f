import { isThenable } from "../../capnp/capability/server.js";
import { attempt } from "../../jsrpc/jsvalue/instances.js";
import type { Admission } from "../../jsrpc/service/admission.js";
import { STATS, type Stats, statsOf } from "../../jsrpc/service/stats.js";
import { stubOf } from "../../jsrpc/stubs/stub.js";
import type { Options } from "../../options/options.js";
import { Ambient } from "../../platform/ambient.js";
import { globalNamed } from "../../platform/globals.js";
import { after, type Cancel } from "../../platform/timers.js";
import { PING, PONG } from "../../transport/web-socket.js";
import type { AcceptOptions } from "../accept/accept.js";
import { InputGate } from "../accept/input-gate.js";
import { socketPair } from "../accept/socket.js";
import { withSubprotocol } from "../accept/subprotocol.js";
import { admitUpgrade, checkDoor } from "../accept/upgrade.js";
import { runtime } from "../runtime.js";
import { load, type Saved, type Socket, TAG, type Terms } from "./attachment.js";
import { Connection, type Owner } from "./connection.js";
import { checkRestored, type Restore } from "./restored.js";
import { Service } from "./service.js";
import { paramsOf } from "./tables.js";
import { type KeptStub, Topics } from "./topics.js";

/** Options of a `HibernatingRpc`. Those that it shares with `accept` hold for every connection. */
export interface HibernatingOptions<Params, Target> extends AcceptOptions {
  /** Makes the target that `restorable(params)` gives: at once, and again after each sleep. */
  restore?(params: Params): Target;
}

/** What we use of a Durable Object's `ctx`. */
interface State {
  props?: unknown;
  acceptWebSocket(socket: object, tags: string[]): void;
  getWebSockets(tag: string): Socket[];
  getTags(socket: object): string[];
  getWebSocketAutoResponse(): { request: string; response: string } | null;
  setWebSocketAutoResponse(pair: object): void;
}

/** The options of `accept` that an attachment can hold. */
const PLAIN = [
  "limits",
  "timeoutMs",
  "sendStacks",
  "compatibilityDate",
  "compatibilityFlags",
  "autogates",
  "capnpConnectHost",
];
const SERVICE_RESTART = 1012;
const POLL_MS = 1000;

/**
 * Serves a Durable Object over hibernating WebSockets: it sleeps while its callers stay connected. Make one in a field
 * of the object, and pass it the object's `webSocketMessage` and `webSocketClose`.
 */
// biome-ignore lint/suspicious/noExplicitAny: without a `restore` that names them, only the application knows its params.
export class HibernatingRpc<Params = any, Target extends object = object> {
  readonly #ctx: State;
  readonly #door: AcceptOptions;
  readonly #options: AcceptOptions;
  readonly #restore: Restore;
  readonly #gate = new InputGate("all");
  readonly #props = new Ambient<{ value: unknown }>();
  /** By the text of the options that `accept` added. */
  readonly #services = new Map<string, Service>();
  /** Each socket is in one of these two, until it ends. */
  readonly #asleep = new Map<Socket, Saved>();
  readonly #connections = new Map<Socket, Connection>();
  readonly #byPeer = new WeakMap<object, Connection>();
  /** Those that are not at rest. */
  readonly #stirred = new Set<Connection>();
  readonly #topics = new Topics();
  #cancelPoll: Cancel | undefined;
  #hasWarned = false;
  #showsProps = false;

  constructor(
    private readonly object: object,
    options: HibernatingOptions<Params, Target> = {},
  ) {
    if (!(object instanceof runtime.DurableObject))
      throw new TypeError("HibernatingRpc takes a DurableObject: pass `this`.");
    const { restore = noRestore, authorize, origins, props, ...rest } = options;
    if (typeof restore !== "function") throw new TypeError("restore must be a function.");
    this.#ctx = Reflect.get(object, "ctx");
    this.#restore = restore;
    this.#door = { authorize, origins, props };
    this.#options = rest;
    checkDoor(this.#door);
    this.#serviceFor(undefined);
    for (const socket of this.#ctx.getWebSockets(TAG)) {
      const saved = load(socket);
      if (saved) this.#asleep.set(socket, saved);
      else restart(socket);
    }
  }

  /** Answers a WebSocket upgrade, as `acceptRpc` does. Options that are not plain data belong in the constructor. */
  async accept(request: Request, options: AcceptOptions = {}): Promise<Response> {
    if (!(request instanceof Request)) throw new TypeError("accept takes the Request first.");
    const { authorize, origins, props, ...added } = { ...this.#door, ...options };
    checkDoor({ authorize, origins });
    const isOwn = ([name, value]: [string, unknown]) =>
      value !== undefined && value !== Reflect.get(this.#options, name);
    const own = Object.entries(added).filter(isOwn);
    const plain = own.filter(([name]) => PLAIN.includes(name));
    const stored = plain.length > 0 ? (structuredClone(Object.fromEntries(plain)) as Options) : undefined;
    const service = own.length > plain.length ? this.#newService(Object.fromEntries(own)) : this.#serviceFor(stored);

    const door = { authorize, origins, env: runtime.env };
    const admission = await admitUpgrade(request, door, service.settings, (given) => this.#check(given));
    if (admission instanceof Response) return admission;
    const { signal, expiresAt } = admission;
    // A warning can do without its listener, but no call without its interceptors or its types.
    const [unstorable] = own.find(([name]) => !PLAIN.includes(name) && name !== "onWarning") ?? [];
    const lasting = signal
      ? "a signal from authorize"
      : unstorable && `the option ${unstorable}, which belongs in the constructor`;

    const { socket, response } = socketPair();
    this.#ctx.acceptWebSocket(socket, [TAG]);
    const terms = { props: admission.props ?? props, expiresAt, options: stored };
    const connection = this.#connect(socket as unknown as Socket, service, terms, lasting);
    connection.begin(signal, this.#answersPings());
    const stats = (): Stats => this.#statsOf([connection], []);
    return withSubprotocol(Object.defineProperty(response, STATS, { value: stats }), request);
  }

  /** For `webSocketMessage`. False if the socket is one of the object's own. */
  message(socket: object, data: string | ArrayBuffer): boolean {
    if (!this.#isOurs(socket)) return false;
    if (data === PING) {
      // The object has set an auto-response of its own since.
      this.#answersPings();
      attempt(() => socket.send(PONG as never));
    } else {
      this.#wake(socket)?.hear("message", { data });
    }
    return true;
  }

  /** For `webSocketClose` and `webSocketError`. False if the socket is one of the object's own. */
  close(socket: object): boolean {
    if (!this.#isOurs(socket)) return false;
    this.#wake(socket)?.hear("close", { code: 1000, reason: "" });
    return true;
  }

  /** Keeps a stub that a caller has passed, under `topic`, with a copy of `data`. It needs no `dup()`. */
  keep<Stub extends object, Data = undefined>(stub: Stub, topic: string, data?: Data): KeptStub<Stub, Data> {
    const original = stubOf(stub);
    if (!original) throw new TypeError("keep() takes a stub that a caller has passed, such as a callback.");
    if (typeof topic !== "string") throw new TypeError("keep() takes a topic after the stub, as a string.");
    original.check();
    const copied = structuredClone(data);
    const connection = this.#byPeer.get(Object(original.context.scope.activity.peer));
    connection?.stir();
    return this.#topics.add({ stub: original.copy(), topic, data: copied }, connection) as KeptStub<Stub, Data>;
  }

  /** The stubs that are kept under `topic`, of callers that are still connected. */
  // biome-ignore lint/suspicious/noExplicitAny: as above.
  kept<Stub = any, Data = any>(topic: string): KeptStub<Stub, Data>[] {
    for (const [socket, { kept }] of this.#asleep) if (kept.some((row) => row[3] === topic)) this.#wake(socket);
    return this.#topics.list(topic) as KeptStub<Stub, Data>[];
  }

  /** What `restore(params)` gives. A caller that holds it does not keep the object awake. `params` are copied. */
  restorable(params: Params): Target {
    const known = { params: structuredClone(params) };
    const note = (target: unknown): object => {
      paramsOf.set(checkRestored(target), known);
      return target as object;
    };
    const made = this.#restore(structuredClone(params) as never);
    return (isThenable(made) ? Promise.resolve(made).then(note) : note(made)) as Target;
  }

  /** @internal */
  [STATS](): Stats {
    return this.#statsOf([...this.#connections.values()], [...this.#asleep.values()]);
  }

  readonly #owner: Owner = {
    heard: () => this.#gate.newEvent(),
    stirred: (connection) => {
      this.#stirred.add(connection);
      this.#cancelPoll ??= after(POLL_MS, this.#poll);
    },
    rested: (connection) => {
      this.#stirred.delete(connection);
      if (this.#stirred.size > 0) return;
      this.#cancelPoll?.();
      this.#cancelPoll = undefined;
      this.#gate.rest();
    },
    ended: (connection) => {
      this.#connections.delete(connection.socket);
      this.#owner.rested(connection);
    },
  };

  /** This timer is what keeps the object awake. It also finds what has come to rest without a message. */
  readonly #poll = (): void => {
    this.#cancelPoll = after(POLL_MS, this.#poll);
    for (const connection of [...this.#stirred]) connection.watch();
  };

  #isOurs(socket: object): socket is Socket {
    const own = socket as Socket;
    return (
      this.#connections.has(own) ||
      this.#asleep.has(own) ||
      attempt(() => this.#ctx.getTags(socket).includes(TAG)) === true
    );
  }

  #wake(socket: Socket): Connection | undefined {
    const saved = this.#asleep.get(socket);
    if (!saved) return this.#connections.get(socket);
    this.#asleep.delete(socket);
    try {
      const { props, expiresAt, options } = saved;
      const connection = this.#connect(socket, this.#serviceFor(options), { props, expiresAt, options });
      for (const kept of connection.resume(saved, this.#restore)) this.#topics.add(kept, connection);
      return connection;
    } catch (cause) {
      restart(socket);
      this.#connections.get(socket)?.hear("close", { code: SERVICE_RESTART, reason: "" });
      this.#serviceFor(undefined).settings.warn(new Error("A sleeping connection could not be woken.", { cause }));
      return undefined;
    }
  }

  #connect(socket: Socket, service: Service, terms: Terms, lasting?: string): Connection {
    if (terms.props !== undefined) this.#showProps();
    const connection = new Connection(socket, service, terms, this.#owner, lasting);
    this.#connections.set(socket, connection);
    this.#byPeer.set(connection.peer, connection);
    return connection;
  }

  #serviceFor(stored: Options | undefined): Service {
    const key = JSON.stringify(stored ?? {}, (_, value) => (typeof value === "number" ? `#${value}` : value));
    const service = this.#services.get(key) ?? this.#newService(stored ?? {});
    this.#services.set(key, service);
    return service;
  }

  #newService(added: Options): Service {
    const limits = added.limits ? { ...this.#options.limits, ...added.limits } : this.#options.limits;
    return new Service(this.object, { ...this.#options, ...added, limits }, this.#gate, this.#props);
  }

  #check({ props, target }: Admission): void {
    if (target) throw new TypeError("Only serve() takes a target from authorize.");
    if (props === undefined || this.#showsProps || Object.keys(Object(this.#ctx.props)).length === 0) return;
    throw new TypeError("It gave props, but this object has its own, with which the caller would act.");
  }

  /** All callers reach one object with one `ctx`, so its `props` are those of whoever is calling. */
  #showProps(): void {
    if (this.#showsProps) return;
    this.#showsProps = true;
    this.#props.followAwait();
    const own = this.#ctx.props;
    Object.defineProperty(this.#ctx, "props", {
      configurable: true,
      get: () => (this.#props.get() ?? { value: own }).value,
    });
  }

  /** Whether workerd answers callers' pings by itself. An object has only one auto-response, and its own comes first. */
  #answersPings(): boolean {
    const current = this.#ctx.getWebSocketAutoResponse();
    const Pair = globalNamed<new (request: string, response: string) => object>("WebSocketRequestResponsePair");
    if (!current && Pair) this.#ctx.setWebSocketAutoResponse(new Pair(PING, PONG));
    if (!current || current.request === PING) return true;
    const message = "This object has a WebSocket auto-response of its own, so the pings of RPC callers will wake it.";
    if (!this.#hasWarned) this.#serviceFor(undefined).settings.warn(new Error(message));
    this.#hasWarned = true;
    return false;
  }

  #statsOf(connections: readonly Connection[], asleep: readonly Saved[]): Stats {
    const live = connections.filter(({ peer }) => !peer.error);
    const total = statsOf(
      live.map(({ peer }) => peer),
      (peer) => ({ imports: 0, exports: peer.bootstrap && peer.exports.has(peer.bootstrap) ? 1 : 0 }),
    );
    for (const { kept, targets } of asleep) {
      total.connections++;
      total.imports += new Set(kept.map(([id]) => id)).size;
      total.exports += targets.length;
      total.answers += new Set([...kept, ...targets].map(([, , session]) => session)).size;
    }
    for (const connection of live) connection.tryToRest();
    const reasons = [
      ...live.map(({ reason }) => reason),
      this.#topics.strays > 0 && "a kept stub that no WebSocket of this object brought",
    ];
    return { ...total, keptAwakeBy: [...new Set(reasons.filter((reason) => typeof reason === "string"))] };
  }
}

function noRestore(): never {
  throw new TypeError("restorable() needs the option restore, in the constructor of HibernatingRpc.");
}

function restart(socket: Socket): void {
  attempt(() => socket.close(SERVICE_RESTART, "The Durable Object has restarted. Connect again."));
}
