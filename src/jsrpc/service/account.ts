import { ignore } from "../../capnp/capability/capability.js";
import type { Payload } from "../../capnp/capability/payload.js";
import { overloaded } from "../../capnp/rpc/exception.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { FrameParser } from "../../capnp/wire/frames.js";
import type { Limits } from "../../options/limits.js";
import { weakly } from "../../platform/collected.js";
import { withoutFrames } from "../../platform/stacks.js";
import { type Cancel, guardAfter, now } from "../../platform/timers.js";
import type { Transport } from "../../transport/transport.js";
import type { Account, Holder } from "../activity.js";
import { type Budget, LIGHT_BYTES, type Share } from "./budget.js";

/** What an entry of each table takes, with all that hangs on it. An answer may be a whole session. */
const ANSWER_BYTES = 3072;
const ENTRY_BYTES = 512;
/** What a connection takes by being open. */
const CONNECTION_BYTES = 8 << 10;
/** A value that is made of small objects takes this many times its bytes. */
const MAX_GROWTH = 32;
/** How often an account is renewed. One that is heavy may have to make room for others, and does so at that time. */
const HEAVY_MS = 500;
const LIGHT_MS = 15_000;
/** How late a timer may be in an isolate that is flooded. */
const LATE_MS = 8000;
/** So much traffic may pass between two audits, which take time for each entry. */
const AUDIT_BYTES = 1 << 20;
/** How far into the reserve a connection gets by what cannot be refused, before it is ended. */
const SLACK = 1 / 2;

/** A transport that may hold much that it has not handed over, as a WebSocket's does. */
export interface Unread {
  unreadBytes?(): number;
  /** Set by the account, to be called as that grows. */
  onUnread?: () => void;
  /** The socket beneath, which holds what was written until the peer reads it, also when the connection has ended. */
  readonly socket?: { readonly writableLength: number; readonly destroyed: boolean; destroy(): void };
}

const FULL = "What the server holds for its callers";

/**
 * The memory that one connection makes its server hold. Growth is added as it happens, and an audit finds what has
 * gone, so nothing that is forgotten counts for good. It acts only on its own connection: in workerd, the others belong
 * to other requests.
 */
export class ConnectionAccount implements Account {
  /** Undefined for what comes by plain HTTP, and once the connection has ended. */
  peer: Peer | undefined;
  #transport: Unread | undefined;
  #socket: Unread["socket"];
  readonly #share: Share = { bytes: 0, until: 0 };
  #holders: { deref(): Holder | undefined }[] = [];
  readonly #listed = new WeakSet<Holder>();
  readonly #kept = new WeakMap<object, Holder>();
  /** What the holders hold, and the buffers that the peer's calls keep alive. */
  #held = 0;
  #pinned = 0;
  #unaudited = 0;
  /** The least that it has held since it last had room. */
  #lowest = 0;
  #timer: { cancel: Cancel; ms: number } | undefined;

  constructor(
    private readonly budget: Budget,
    private readonly limits: Limits,
  ) {}

  get isLoaded(): boolean {
    return this.#isStill(() => this.#held > this.limits.maxBufferedBytes / 4 || this.#room() < 0);
  }

  roomFor(bytes: number): number {
    if (this.limits.maxMemoryBytes === Infinity) return Infinity;
    this.#isStill(() => this.#room() < MAX_GROWTH * bytes);
    if (this.#room() < bytes) this.budget.sweep();
    return this.#room() - bytes;
  }

  grew(holder: Holder, bytes: number): void {
    if (!this.#listed.has(holder)) this.#holders.push(weakly(holder));
    this.#listed.add(holder);
    this.#held += bytes;
    this.moved(bytes);
  }

  keep(owner: object, encoded: Uint8Array | undefined): Error | undefined {
    if (!encoded || encoded.length * MAX_GROWTH < ANSWER_BYTES) return undefined;
    const holder = { heldBytes: encoded.length * MAX_GROWTH };
    if (this.roomFor(holder.heldBytes) < 0) return this.refusal();
    this.#kept.set(owner, holder);
    this.grew(holder, holder.heldBytes);
    return undefined;
  }

  refusal(): Error {
    return Object.assign(new Error(overloaded(FULL, "maxMemoryBytes", this.limits.maxMemoryBytes).message), {
      overloaded: true,
    });
  }

  /** Hears that `bytes` have come or gone. A connection that grows on when it has no room is ended. */
  moved(bytes: number): void {
    this.#unaudited += bytes;
    if (this.#unaudited > AUDIT_BYTES + (this.peer?.answers.size ?? 0) * ENTRY_BYTES) this.#audit();
    if (this.limits.maxMemoryBytes === Infinity) return;
    const isOver = (): boolean => this.#room(SLACK) < 0 && this.#share.bytes > this.#lowest + LIGHT_BYTES;
    if (this.#isStill(isOver)) this.#end();
    if (this.#share.bytes < this.#lowest || this.#room() >= 0) this.#lowest = this.#share.bytes;
    this.#renewSoon();
  }

  /** For a new connection, which is ended if even the reserve is spent. */
  open(peer: Peer, transport: Transport & Unread): void {
    this.peer = peer;
    this.#transport = transport;
    this.#socket = transport.socket;
    peer.onTraffic = (bytes) => this.moved(bytes);
    if (transport.unreadBytes) transport.onUnread = () => this.moved(0);
    peer.onBroken.add(() => {
      // workerd keeps a socket's listeners, and so the peer and its transport, until long after the end.
      peer.parser = new FrameParser(peer.limits);
      dropUnread(transport).catch(ignore);
      this.peer = this.#transport = undefined;
      this.#renew();
    });
    if (this.roomFor(0) < 0 || this.budget.isSpent(this.limits.maxMemoryBytes)) this.#end();
    else this.moved(0);
  }

  /** For an idle connection that may have no timer. It counts for nothing until something moves again. */
  rest(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.budget.set(this.#share, 0);
  }

  #end(): void {
    // The error outlives the connection, and its stack would keep alive whatever is being decoded.
    withoutFrames(() => this.peer?.abort(overloaded(FULL, "maxMemoryBytes", this.limits.maxMemoryBytes)));
    if (this.#unwritten() <= LIGHT_BYTES) return;
    this.#socket?.destroy();
    this.#room();
  }

  #unwritten(): number {
    return this.#socket?.destroyed === false ? this.#socket.writableLength : 0;
  }

  #room(slack = 0): number {
    const { peer, budget } = this;
    let bytes = this.#held + this.#unwritten();
    if (peer) {
      const { answers, questions, imports, exports, outbox, parser, backpressure } = peer;
      bytes +=
        CONNECTION_BYTES +
        (this.#transport?.unreadBytes?.() ?? 0) +
        parser.heldBytes +
        outbox.unsentBytes +
        this.#pinned;
      bytes += answers.size * ANSWER_BYTES + (questions.size + imports.size + exports.size) * ENTRY_BYTES;
      bytes += backpressure?.load ?? 0;
    }
    budget.set(this.#share, bytes);
    return budget.roomOf(this.#share, this.limits.maxMemoryBytes, slack);
  }

  /** Much of what has been added may have gone again. */
  #isStill(isOver: () => boolean): boolean {
    if (!isOver()) return false;
    if (this.#unaudited > LIGHT_BYTES / 2) this.#audit();
    return isOver();
  }

  #audit(): void {
    this.budget.sweep();
    this.#unaudited = this.#held = 0;
    this.#holders = this.#holders.filter((reference) => {
      const holder = reference.deref();
      this.#held += holder?.heldBytes ?? 0;
      if (holder?.heldBytes === 0) this.#listed.delete(holder);
      return holder?.heldBytes;
    });
    this.#pinned = this.peer ? pinnedBy(this.peer) : 0;
  }

  #renewSoon(): void {
    const { bytes } = this.#share;
    const ms = bytes > LIGHT_BYTES ? HEAVY_MS : LIGHT_MS;
    if (bytes > 0 && this.#timer && this.#timer.ms <= ms) return;
    this.#timer?.cancel();
    this.#timer = bytes > 0 ? { cancel: guardAfter(ms, () => this.#renew()), ms } : undefined;
    this.#share.until = now() + 2 * ms + LATE_MS;
  }

  #renew(): void {
    if (this.limits.maxMemoryBytes === Infinity) return;
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#audit();
    // Ending it would not stop the methods that are running.
    const wouldHelp = (): boolean =>
      this.#share.bytes > Math.max(LIGHT_BYTES, 2 * (this.peer?.backpressure?.load ?? 0));
    if (this.#room() < 0 && wouldHelp()) this.#end();
    this.#renewSoon();
  }
}

async function dropUnread(transport: Transport & Unread): Promise<void> {
  // By then it has been closed.
  await undefined;
  while (transport.unreadBytes?.() && (await transport.receive()));
}

/** A call that waits, and results that the peer has not finished with, keep alive the whole buffer that they lie in. */
function pinnedBy({ answers }: Peer): number {
  const buffers = new Set<ArrayBufferLike>();
  let bytes = 0;
  const add = (payload: Payload | undefined, isLoad: boolean): void => {
    const buffer = payload?.content?.reader.bytes.buffer;
    if (!buffer) return;
    if (!buffers.has(buffer)) bytes += buffer.byteLength;
    if (isLoad) bytes -= payload.byteLength;
    buffers.add(buffer);
  };
  for (const { call, pinned, load } of answers.table.entries()) {
    add(call?.params, load > 0);
    add(pinned, false);
  }
  for (const call of answers.lingering.values()) add(call.params, true);
  return Math.max(0, bytes);
}
