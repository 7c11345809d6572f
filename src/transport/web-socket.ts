import { after, type Cancel, guardAfter } from "../platform/timers.js";
import { Inbox } from "./inbox.js";
import { HIGH_WATER, LINGER_MS } from "./limits.js";
import type { Closure, Transport } from "./transport.js";

/** What the WebSockets of browsers, workerd, Deno, Bun, Node and the `ws` package have in common. */
export interface WebSocketLike {
  readonly readyState: number;
  readonly bufferedAmount?: number;
  readonly url?: string | null;
  binaryType?: string;
  send(data: never, written?: never): void;
  close(code?: number): void;
  // biome-ignore lint/suspicious/noExplicitAny: each runtime declares event types of its own.
  addEventListener(type: "open" | "message" | "error" | "close", listener: (event: any) => void): void;
  pause?(): void;
  resume?(): void;
  terminate?(): void;
}

/** workerd can answer one text with another, without waking a Durable Object. */
export const PING = "jsrpc ping";
export const PONG = "jsrpc pong";

const CONNECTING = 0;
const OPEN = 1;
const CLOSED = 3;
const NORMAL_CLOSURE = 1000;
/** Normal, going away (as a page does), and closed without a code. */
const CLEAN_CODES = [NORMAL_CLOSURE, 1001, 1005];
const UNSUPPORTED_DATA = 1003;
/** Codes that refuse for a policy, a size or a fault of ours. 44xx stands for HTTP's 4xx, but for timeouts and rate limits. */
const LASTING_CODES = /^(100[23789]|300[03]|44(?!08|29)..)$/;
/** A page sees only whole messages, so on a slow line a larger one would look like silence. */
const MAX_MESSAGE = 65 << 10;
/** A standard WebSocket has no event for a drained buffer. */
const POLL_MS = 4;
/** A tiny message can keep a whole network buffer alive, so their number is bounded as well as their size. */
const MAX_UNREAD_MESSAGES = 256;
/** What an unread message costs beyond its bytes. */
const MESSAGE_OVERHEAD = 256;

/**
 * A transport over a WebSocket, open or still connecting, or over a new one to a URL. It takes the socket over:
 * every message must be its own, and it closes the socket when the connection ends.
 */
export function webSocketTransport(socketOrUrl: WebSocketLike | string | URL): Transport {
  return overWebSocket(toSocket(socketOrUrl));
}

/** The most to accept in one message. It holds many frames, so a low limit on frames must not refuse it. */
export function maxMessageBytes(maxFrameBytes: number): number {
  // ws keeps the bound in 32 bits.
  return Math.min(Math.max(maxFrameBytes, 16 << 20), 2 ** 31 - 1);
}

/** What the owner of a socket knows better. */
export interface WebSocketHooks {
  /** Puts an error of the socket into words. */
  explain?(error: Error): Error;
}

export interface WebSocketTransport extends Transport {
  /** The memory that the messages take which have not been asked for. */
  unreadBytes(): number;
  /** For tracing. */
  readonly url?: string | null;
}

/** As `webSocketTransport`. */
export function overWebSocket(socket: WebSocketLike, { explain }: WebSocketHooks = {}): WebSocketTransport {
  const inbox = new Inbox();
  /** What was sent before the socket opened. */
  const early: Uint8Array[] = [];
  let closed = false;
  let paused = false;
  let unread = 0;
  let closeCode = NORMAL_CLOSURE;
  let closure: Closure | undefined;
  let cancelTimer: Cancel | undefined;
  let wake: (() => void) | undefined;

  const fail = (what: string, cause?: unknown, facts?: object): void => {
    // A query may hold a token, and errors travel. Bun's own error quotes the URL too.
    const text = `The WebSocket${socket.url ? ` to ${socket.url}` : ""} ${what}`;
    const error = new Error(text.replace(/\?\S*|(?<=\/\/)[^/]*@/g, ""), {
      cause: /[?@]/.test(what) ? undefined : cause,
    });
    inbox.end(Object.assign(error, facts));
  };
  const isFull = (): boolean =>
    socket.readyState === CONNECTING || (socket.readyState === OPEN && (socket.bufferedAmount ?? 0) > HIGH_WATER);
  const check = (): void => {
    if (!wake) return;
    cancelTimer?.();
    if (closed || !isFull()) {
      wake();
      wake = undefined;
    } else if (socket.readyState === OPEN) {
      cancelTimer = after(POLL_MS, check);
    }
  };
  // The `ws` package calls back once it has written; the others ignore that argument.
  const write = (chunk: Uint8Array): void => {
    let rest = chunk;
    for (; rest.length > MAX_MESSAGE; rest = rest.subarray(MAX_MESSAGE))
      socket.send(rest.subarray(0, MAX_MESSAGE) as never);
    // A callback takes a tick of its own, which small calls are spared.
    const mayFill = rest.length + (socket.bufferedAmount ?? 0) > HIGH_WATER;
    socket.send(rest as never, (mayFill ? check : undefined) as never);
  };
  const resume = (): void => {
    if (paused) socket.resume?.();
    paused = false;
  };
  const shut = (): void => {
    cancelTimer?.();
    // Also after the peer's close, which workerd leaves for the application to answer.
    for (const code of [closeCode, NORMAL_CLOSURE]) {
      try {
        socket.close(code);
        break;
      } catch {
        // A browser takes no other code. workerd throws if the socket is gone, which is all that was wanted.
      }
    }
    if (!socket.terminate || socket.readyState === CLOSED) return;
    // The `ws` package would keep Node alive for half a minute if the peer never answers.
    cancelTimer = guardAfter(LINGER_MS, () => socket.bufferedAmount || socket.terminate?.());
  };

  // Buffers serve as they are, and asking for anything else would copy them.
  if (socket.binaryType !== "nodebuffer") socket.binaryType = "arraybuffer";
  socket.addEventListener("open", () => {
    for (const chunk of early.splice(0)) write(chunk);
    if (closed) shut();
    else check();
  });
  socket.addEventListener("message", ({ data }) => {
    if (data === PONG) return inbox.push(new Uint8Array());
    if (typeof data === "string") {
      closeCode = UNSUPPORTED_DATA;
      return fail("got a text message, but RPC is binary. Give RPC a socket of its own.");
    }
    inbox.push(ArrayBuffer.isView(data) ? (data as Uint8Array) : new Uint8Array(data));
    if (closed || (++unread <= MAX_UNREAD_MESSAGES && inbox.queuedBytes <= HIGH_WATER)) return;
    paused = true;
    socket.pause?.();
  });
  socket.addEventListener("error", ({ message, error }) => {
    if (explain) return inbox.end(explain(error));
    // Only the `ws` package tells the status of a refusal.
    const status = Number(/response: (\d+)/.exec(message)?.[1]);
    const facts = status > 0 && { status, retryable: status > 499 || status === 408 || status === 429 };
    fail(
      `failed: ${message || error?.code || "the server is unreachable, refused it, or went away."}`,
      error,
      facts || {},
    );
  });
  socket.addEventListener("close", ({ code, reason }) => {
    closure = { code, reason };
    const facts = { ...closure, retryable: !LASTING_CODES.test(code) };
    if (CLEAN_CODES.includes(code)) inbox.end();
    else fail(`closed abnormally, with code ${code}${reason ? `: ${reason}` : "."}`, undefined, facts);
    if (closed) cancelTimer?.();
    check();
  });
  if (socket.readyState > OPEN) fail("was already closed.");

  return {
    url: socket.url,
    send(chunk) {
      if (socket.readyState === CONNECTING) early.push(chunk);
      else if (socket.readyState === OPEN) write(chunk);
      if (wake || !isFull()) return undefined;
      return new Promise((resolve) => {
        wake = resolve;
        check();
      });
    },
    get isOpening() {
      return socket.readyState === CONNECTING;
    },
    get closure() {
      return closure;
    },
    quietPing: () => socket.readyState === OPEN && socket.send(PING as never),
    unreadBytes: () => inbox.queuedBytes + Math.max(0, unread) * MESSAGE_OVERHEAD,
    receive() {
      if (unread-- <= 0) resume();
      return inbox.receive();
    },
    close() {
      closed = true;
      inbox.end();
      check();
      // A paused socket would never read the peer's half of the closing handshake.
      resume();
      if (socket.readyState === CONNECTING && early.length > 0) cancelTimer = after(LINGER_MS, shut);
      else shut();
    },
  };
}

function toSocket(given: WebSocketLike | string | URL): WebSocketLike {
  if (typeof given === "string" || given instanceof URL) {
    if (typeof WebSocket === "undefined") {
      throw new TypeError('This runtime has no global WebSocket. Pass one from the "ws" package.');
    }
    try {
      return new WebSocket(given);
    } catch {
      // Its error quotes the URL.
    }
  } else if (typeof given?.addEventListener === "function" && typeof given.send === "function") return given;
  throw new TypeError("webSocketTransport takes a URL such as wss://host/path, or a WebSocket.");
}
