import type { Account } from "../../jsrpc/activity.js";
import { logWarning } from "../../platform/globals.js";

/** Text, or bytes that nobody else holds. */
export type Message = string | Uint8Array<ArrayBuffer>;

/** A close frame. */
export interface Closing {
  readonly code: number;
  readonly reason: string;
}

/** The code of a close frame that has none. */
export const NO_CODE = 1005;
/** The code that stands for an end without a close frame. */
export const ABNORMAL = 1006;

/** What holds a port: the application's WebSocket, or a connection. A returned promise holds back what follows. */
export interface PortListener {
  /** Whether an abort should overtake messages that wait. A connection may never take them. */
  readonly mayStall: boolean;
  message(data: Message): Promise<void> | undefined;
  close(closing: Closing): Promise<void> | undefined;
  /** The other end is gone. `fault` is set if the cause lies in this process. */
  abort(fault: unknown): Promise<void> | undefined;
}

/** What both ports of a pair go by, once one of them belongs to a binding or a server. */
export interface PortRules {
  maxBufferedBytes: number;
  warn(warning: Error): void;
  /** At a server: that of the connection. */
  account?: Account | undefined;
  /** The compatibility flags on WebSockets, where a date or a flag decides them. */
  standardBinaryType?: boolean;
  autoReplyToClose?: boolean;
}

interface Waiting {
  readonly size: number;
  deliver(listener: PortListener): Promise<void> | undefined;
  next: Waiting | undefined;
}

/** Past this much waiting, a connection stops reading. */
const HIGH_WATER = 1 << 20;
/** What a waiting message costs beyond its bytes. */
const MESSAGE_OVERHEAD = 128;

/** One end of a WebSocket within this process. What is sent on it waits, in order, until the other end takes it. */
export class Port {
  #peer: Port = this;
  #listener: PortListener | undefined;
  #first: Waiting | undefined;
  #last: Waiting | undefined;
  /** What waits for the listener. */
  heldBytes = 0;
  #busy = false;
  #closeSent = false;
  #aborted = false;
  #room: { promise: Promise<void>; resolve(): void } | undefined;

  private constructor(readonly rules: PortRules) {}

  static pair(): [Port, Port] {
    // A pair that no connection holds is only the application talking to itself.
    const rules = { maxBufferedBytes: Infinity, warn: logWarning };
    const [one, other] = [new Port(rules), new Port(rules)];
    one.#peer = other;
    other.#peer = one;
    return [one, other];
  }

  /** What was sent on this port and still waits. */
  get unsentBytes(): number {
    return this.#peer.heldBytes;
  }

  /** Call once. */
  listen(listener: PortListener): void {
    this.#listener = listener;
    this.#drain();
  }

  /** Gives a promise if the sender should wait. Throws if too much waits already. */
  send(data: Message | Blob): Promise<void> | undefined {
    const peer = this.#peer;
    if (this.#aborted || peer.#aborted) return undefined;
    const size = (typeof data === "string" || "length" in data ? data.length : data.size) + MESSAGE_OVERHEAD;
    const limit = this.rules.maxBufferedBytes;
    if (peer.heldBytes > 0 && peer.heldBytes + size > limit) {
      throw new RangeError(`Over ${limit} bytes wait on a WebSocket. Send more slowly, or raise ${BUFFER_LIMIT}.`);
    }
    const { account } = this.rules;
    if (peer.heldBytes > 0 && account && account.roomFor(size) < 0) throw account.refusal();
    peer.#push(size, (listener) =>
      typeof data === "string" || "length" in data ? listener.message(data) : this.#deliverBlob(data, listener),
    );
    if (peer.heldBytes > 0) account?.grew(peer, size);
    if (peer.heldBytes <= HIGH_WATER) return undefined;
    if (!peer.#room) {
      let resolve = (): void => {};
      const promise = new Promise<void>((settle) => {
        resolve = settle;
      });
      peer.#room = { promise, resolve };
    }
    return peer.#room.promise;
  }

  close(closing: Closing): void {
    if (this.#aborted || this.#closeSent) return;
    this.#closeSent = true;
    this.#peer.#push(0, (listener) => listener.close(closing));
  }

  /** Neither sends nor hears anything more. */
  abort(fault?: unknown): void {
    if (this.#aborted) return;
    this.#aborted = true;
    this.#clear();
    const peer = this.#peer;
    if (peer.#listener?.mayStall && !this.#closeSent && !peer.#aborted) {
      peer.#clear();
      void peer.#listener.abort(fault);
    } else {
      peer.#push(0, (listener) => listener.abort(fault));
    }
  }

  #deliverBlob(blob: Blob, listener: PortListener): Promise<void> {
    return blob.arrayBuffer().then(
      (buffer) => listener.message(new Uint8Array(buffer)),
      (fault) => {
        this.#peer.abort(fault);
        return listener.abort(fault);
      },
    );
  }

  #push(size: number, deliver: Waiting["deliver"]): void {
    if (this.#aborted) return;
    const waiting = { size, deliver, next: undefined };
    if (this.#last) this.#last.next = waiting;
    else this.#first = waiting;
    this.#last = waiting;
    this.heldBytes += size;
    this.#drain();
  }

  #drain(): void {
    while (this.#listener && this.#first && !this.#busy) {
      const { size, deliver, next } = this.#first;
      this.#first = next;
      if (!next) this.#last = undefined;
      this.heldBytes -= size;
      this.#busy = true;
      const taken = deliver(this.#listener);
      if (taken) void taken.then(this.#resume);
      else this.#busy = false;
    }
    if (this.heldBytes > HIGH_WATER) return;
    this.#room?.resolve();
    this.#room = undefined;
  }

  readonly #resume = (): void => {
    this.#busy = false;
    this.#drain();
  };

  #clear(): void {
    this.#first = this.#last = undefined;
    this.heldBytes = 0;
    this.#drain();
  }
}

const BUFFER_LIMIT = "limits.maxWebSocketBufferedBytes";
