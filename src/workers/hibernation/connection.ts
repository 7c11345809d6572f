import { RpcError } from "../../capnp/capability/error.js";
import { type Peer, QUIET_PINGS } from "../../capnp/rpc/peer.js";
import { Tickets } from "../../features/tickets/desk.js";
import type { ConnectionAccount } from "../../jsrpc/service/account.js";
import { EXPIRED, enforceOn } from "../../jsrpc/service/admission.js";
import { isBusy } from "../../jsrpc/service/idle.js";
import type { Hosted } from "../../jsrpc/session/hosted.js";
import { RealDate } from "../../platform/date.js";
import { microtask } from "../../platform/timers.js";
import type { WebSocketLike } from "../../transport/web-socket.js";
import { serveSocket } from "../accept/socket.js";
import { invalidate, type Socket, save, type Tables, type Terms } from "./attachment.js";
import type { Restore } from "./restored.js";
import type { Service } from "./service.js";
import { type Kept, restoreTables, saveTables } from "./tables.js";

/** An object stays in memory this long anyway, so it may as well be there when a caller's time is up. */
const EXPIRY_NOTICE_MS = 10_000;

/** What a connection tells the object that it belongs to. */
export interface Owner {
  /** A message has begun an event. */
  heard(): void;
  /** It can no longer be woken from its attachment, or can again. */
  stirred(connection: Connection): void;
  rested(connection: Connection): void;
  ended(connection: Connection): void;
}

/**
 * One socket's connection, while its object is in memory. Whenever it is at rest, the socket's attachment has all of
 * it, and it has no timer. Before anything is read or sent, that attachment is made void.
 */
export class Connection {
  readonly peer: Peer;
  readonly kept = new Set<Kept>();
  /** Why it is not at rest. */
  reason: string | undefined;
  readonly #hosted: Hosted;
  readonly #listeners: [type: string, listener: (event: object) => void][] = [];
  #messages = 0;
  #isCheckDue = false;
  #isWatched = false;

  /** `lasting` is a reason for which it can never rest. */
  constructor(
    readonly socket: Socket,
    service: Service,
    private readonly terms: Terms,
    private readonly owner: Owner,
    private readonly lasting?: string,
  ) {
    const { host, settings } = service;
    const tickets = new Tickets(settings.limits.maxCallsInFlight);
    let hosted: Hosted | undefined;
    this.peer = serveSocket(
      this.#asEventTarget(),
      (transport) =>
        host.accept(transport, undefined, (activity) => {
          service.callers.set(activity, { tickets, props: terms.props });
          hosted = host.hosted(undefined, activity);
          return tickets.servedWith(host.bootstrap(hosted));
        }),
      () => {
        owner.heard();
        service.releaseCollected();
      },
    );
    this.#hosted = hosted as Hosted;
    const { onTraffic } = this.peer;
    this.peer.onTraffic = (bytes) => {
      onTraffic?.(bytes);
      this.stir();
    };
    this.peer.heartbeat.stop();
    const end = (): void => {
      microtask(() => tickets.close());
      for (const { stub } of this.kept) stub.dispose();
      owner.ended(this);
    };
    if (this.peer.error) microtask(end);
    else this.peer.onBroken.add(end);
    this.#account.rest();
  }

  /** For a caller that has just been admitted. */
  begin(signal: AbortSignal | undefined, offersQuietPings: boolean): void {
    this.stir();
    if (signal) enforceOn(this.peer, { signal }, this.#hosted.settings);
    if (offersQuietPings) this.peer.outbox.send({ which: QUIET_PINGS });
  }

  /** For a socket that has slept. Gives the stubs that it had kept. */
  resume(tables: Tables, restore: Restore): Kept[] {
    return this.peer.error ? [] : restoreTables(this.peer, this.#hosted, tables, restore);
  }

  /** Passes on an event of the socket. */
  hear(type: "message" | "close", event: object): void {
    if (type === "message" && this.endIfExpired()) return;
    this.stir();
    if (type === "message") this.#messages++;
    for (const [heard, listener] of this.#listeners) if (heard === type) listener(event);
  }

  /** A sleeping object has no timer, so this is asked before the connection is used. */
  endIfExpired(): boolean {
    if ((this.terms.expiresAt ?? Infinity) > RealDate.now()) return false;
    this.peer.abort(new RpcError("disconnected", EXPIRED));
    return true;
  }

  /** For when its state may change. */
  stir(): void {
    if (this.peer.error) return;
    if (!this.reason) {
      invalidate(this.socket);
      this.reason = "a call that is running";
      this.owner.stirred(this);
    }
    this.#checkSoon();
  }

  /** For a connection that has been awake for a while. Only such a one has to find out whether its caller lives. */
  watch(): void {
    if (!this.#isWatched && !this.peer.error) this.peer.heartbeat.start(this.peer.limits.silenceTimeoutMs);
    this.#isWatched = true;
    if (!this.endIfExpired()) this.tryToRest();
  }

  tryToRest(): void {
    const { peer, terms } = this;
    // The engine counts each message as it takes it.
    if (!this.reason || peer.error || this.#messages > peer.heartbeat.chunks) return;
    const expiresSoon = (terms.expiresAt ?? Infinity) < RealDate.now() + EXPIRY_NOTICE_MS;
    const isWorking = isBusy(this.#hosted.activity) && "a call that is running, or an open stream";
    const tables = isWorking || this.lasting || (expiresSoon ? "an expiry that is near" : saveTables(peer, this.kept));
    if (typeof tables === "string") {
      this.reason = tables;
      return;
    }
    try {
      save(this.socket, { ...terms, ...tables });
    } catch (cause) {
      this.reason = `an attachment that cannot be stored (${(cause as Error).message})`;
      return;
    }
    this.reason = undefined;
    this.#isWatched = false;
    peer.heartbeat.stop();
    this.#account.rest();
    this.owner.rested(this);
  }

  get #account(): ConnectionAccount {
    return this.#hosted.activity.account as ConnectionAccount;
  }

  #checkSoon(): void {
    if (this.#isCheckDue) return;
    this.#isCheckDue = true;
    microtask(() => {
      this.#isCheckDue = false;
      this.tryToRest();
    });
  }

  /** The events of a hibernating socket come by its object's methods. */
  #asEventTarget(): WebSocketLike {
    const { socket } = this;
    return {
      // Even for its close event, which the transport must take for the end and not for a mistake.
      readyState: 1,
      send: (data) => socket.send(data),
      close: (code) => socket.close(code),
      addEventListener: (type, listener) => void this.#listeners.push([type, listener]),
    };
  }
}
