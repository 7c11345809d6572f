import { ignore } from "../../capnp/capability/capability.js";
import type { Settings } from "../../jsrpc/feature.js";
import { overLimit } from "../../options/wire-limits.js";
import { utf8Encoder } from "../../platform/text.js";
import { guardAfter } from "../../platform/timers.js";
import type { HttpExchange } from "../http/exchange.js";
import { isSendableCode } from "./web-socket.js";
import { type Closing, type Message, NO_CODE, type Port } from "./web-socket-port.js";

/** How a connection sends a WebSocket's messages. A promise that rejects means that nothing more can be sent. */
export interface Wire {
  /** Resolves when there is room for another. */
  message(data: Message): Promise<void> | undefined;
  /** Resolves when it has gone out. */
  close(closing: Closing): Promise<unknown>;
  /** The WebSocket is over, in good order. This ends the exchange. */
  finish(): void;
}

/** The close code for a message that is too large. */
export const TOO_BIG = 1009;
/** How long a peer gets to take the close frame that tells it why the WebSocket failed. */
const GOODBYE_MS = 1000;

/** The most that one message may take. It is a value, and on an RPC connection a frame too. */
export function messageLimit({ limits }: Settings): number {
  return Math.min(limits.maxValueBytes, limits.maxFrameBytes);
}

/** The fault of a message that takes more. */
export function messageTooBig(settings: Settings): RangeError {
  const limit = messageLimit(settings);
  const name = limit === settings.limits.maxValueBytes ? "maxValueBytes" : "maxFrameBytes";
  return new RangeError(overLimit("A WebSocket message", name, limit));
}

/** Joins a port to a connection, for the life of an exchange. */
export class WebSocketCarrier {
  closeReceived = false;
  /** Set once our close is on the wire. It resolves when that has gone out. */
  #closing: Promise<unknown> | undefined;
  #failed = false;

  constructor(
    private readonly port: Port,
    private readonly exchange: HttpExchange,
    private readonly wire: Wire,
  ) {
    const { limits, warn, standardBinaryType, autoReplyToClose } = exchange.settings;
    const maxBufferedBytes = Math.min(limits.maxWebSocketBufferedBytes, limits.maxUnsentBytes);
    const { account } = exchange.scope.activity;
    Object.assign(port.rules, { maxBufferedBytes, account, warn, standardBinaryType, autoReplyToClose });
    exchange.onEnd(() => {
      // After both closes, nothing is left to tell.
      if (!this.closeReceived || !this.#closing) port.abort(exchange.fault);
    });
  }

  /** Starts sending what the application sends. */
  start(): void {
    const { exchange, wire } = this;
    this.port.listen({
      mayStall: true,
      // A failed send is no end: the peer's last messages and its close may still be on their way.
      message: (data) => (this.#fits(data) ? wire.message(data)?.catch(ignore) : undefined),
      close: (closing) => {
        this.#closing = wire.close(closing).catch(ignore);
        if (this.closeReceived) this.#finish();
      },
      abort: (fault) => {
        if (this.#closing) this.#finish();
        else exchange.lose(fault ?? new Error("The WebSocket's other connection was lost."));
      },
    });
  }

  /** Gives a promise if reading should wait. */
  receive(data: Message): Promise<void> | undefined {
    if (this.closeReceived || !this.#fits(data)) return undefined;
    try {
      return this.port.send(data);
    } catch (fault) {
      return void this.exchange.abort(fault);
    }
  }

  receiveClose(closing: Closing): void {
    if (this.closeReceived || this.#failed) return;
    if (closing.code !== NO_CODE && !isSendableCode(closing.code)) {
      this.exchange.lose(new Error(`The peer closed the WebSocket with the invalid code ${closing.code}.`));
      return;
    }
    this.closeReceived = true;
    this.port.close(closing);
    if (this.#closing) this.#finish();
  }

  /** Tells the application of `fault`, and the peer of `code`. */
  fail(code: number, fault: Error): void {
    if (this.#failed) return;
    this.#failed = true;
    this.port.abort(fault);
    const end = (): void => this.exchange.lose(fault);
    this.exchange.onEnd(guardAfter(GOODBYE_MS, end));
    this.#closing ??= this.wire.close({ code, reason: code === TOO_BIG ? "Message is too large." : "" });
    this.#closing.then(() => this.wire.finish(), end);
  }

  #finish(): void {
    void this.#closing?.then(() => this.exchange.ended || this.wire.finish());
  }

  #fits(data: Message): boolean {
    const { settings } = this.exchange;
    const limit = messageLimit(settings);
    const mayBeOver = typeof data === "string" && data.length <= limit && 3 * data.length > limit;
    if ((mayBeOver ? utf8Encoder.encode(data) : data).length > limit) this.fail(TOO_BIG, messageTooBig(settings));
    return !this.#failed;
  }
}
