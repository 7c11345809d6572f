import { typeName } from "../../clone/built-ins.js";
import type { Handler, WebSocketEvents, WorkerWebSocket } from "../../jsrpc/stubs/socket-types.js";
import { currentEnv } from "../../platform/env.js";
import { globalNamed } from "../../platform/globals.js";
import { guardListeners } from "../../platform/listeners.js";
import { utf8Encoder } from "../../platform/text.js";
import { endOfTick, microtask } from "../../platform/timers.js";
import { copyOfChunk } from "../streams/chunks.js";
import { ABNORMAL, type Closing, type Message, NO_CODE, Port } from "./web-socket-port.js";

const MAX_REASON_BYTES = 123;
const EVENT_CLASSES = { message: "MessageEvent", close: "CloseEvent", error: "ErrorEvent" };

/** The application's hold on a port. */
export class PortWebSocket extends EventTarget {
  readonly CONNECTING = 0;
  readonly OPEN = 1;
  readonly CLOSING = 2;
  readonly CLOSED = 3;
  onmessage: Handler<"message"> | null = null;
  onclose: Handler<"close"> | null = null;
  onerror: Handler<"error"> | null = null;
  readonly #port: Port;
  #holder: "nobody" | "application" | "response" = "nobody";
  #binaryType: WorkerWebSocket["binaryType"] | undefined;
  #allowHalfOpen = false;
  #closeSent = false;
  #closeReceived = false;
  #gone = false;
  #dispatching = false;

  /** `env` is what the `env` import shows to its listeners. */
  constructor(port: Port, env: unknown) {
    super();
    this.#port = port;
    guardListeners(this, this.#listenerFailed, env);
    for (const type of ["message", "close", "error"] as const) {
      this.addEventListener(type, (event) => this[`on${type}`]?.(event as never));
    }
  }

  /** For a connection that is to carry the socket in the application's place. */
  static takePort(socket: PortWebSocket): Port {
    if (socket.#holder !== "nobody") {
      throw new TypeError("This WebSocket was accepted, or returned before. Return one end, and accept the other.");
    }
    socket.#holder = "response";
    return socket.#port;
  }

  get readyState(): number {
    return this.#gone ? this.CLOSED : this.OPEN + Number(this.#closeSent) + Number(this.#closeReceived);
  }

  get bufferedAmount(): number {
    return this.#port.unsentBytes;
  }

  get binaryType(): WorkerWebSocket["binaryType"] {
    return this.#binaryType ?? (this.#port.rules.standardBinaryType ? "blob" : "arraybuffer");
  }

  set binaryType(type) {
    if (type === "blob" || type === "arraybuffer") this.#binaryType = type;
  }

  accept(options?: { allowHalfOpen?: boolean }): void {
    if (this.#holder === "response") throw new TypeError("This WebSocket went into a Response. Accept the other end.");
    if (this.#holder === "application") return;
    this.#holder = "application";
    this.#allowHalfOpen = Boolean(options?.allowHalfOpen);
    this.#port.listen({
      mayStall: false,
      message: (data) => this.#inTurn(() => this.#fire("message", { data: this.#shown(data) })),
      close: (closing) => this.#inTurn(() => this.#closed(closing)),
      abort: (fault) => this.#inTurn(() => this.#lose(fault)()),
    });
  }

  send(message: unknown): void {
    this.#checkAccepted();
    if (this.#closeSent) throw new TypeError("Can't call WebSocket send() after close().");
    const type = typeName(Object(message));
    const isBytes = ArrayBuffer.isView(message) || type === "ArrayBuffer";
    const isBlob = type === "Blob" || type === "File";
    const data = isBytes ? copyOfChunk(message) : isBlob ? (message as Blob) : String(message);
    try {
      void this.#port.send(data);
    } catch (fault) {
      this.#fail(fault);
    }
  }

  close(code?: number, reason = ""): void {
    this.#checkAccepted();
    if (this.#closeSent || this.#gone) return;
    this.#sendClose(checkClosing(code, String(reason)));
  }

  #checkAccepted(): void {
    if (this.#holder !== "application") throw new TypeError("Call accept() on this WebSocket before using it.");
  }

  #sendClose(closing: Closing): void {
    if (this.#closeSent) return;
    this.#closeSent = true;
    this.#port.close(closing);
  }

  /** Code that awaited one event gets to listen for the next before that fires. */
  #inTurn(task: () => void): Promise<void> {
    return new Promise<void>((resolve) => microtask(() => endOfTick(resolve))).then(() => {
      if (!this.#gone) task();
    });
  }

  #shown(data: Message): unknown {
    if (typeof data === "string") return data;
    return this.binaryType === "blob" ? new Blob([data]) : data.buffer;
  }

  #closed(closing: Closing): void {
    const reply = this.#allowHalfOpen ? false : this.#port.rules.autoReplyToClose;
    this.#closeReceived = true;
    if (reply) this.#sendClose(closing);
    this.#fire("close", { ...closing, wasClean: true });
    // Where no date or flag decides, code written for either rule works: the listeners could answer first.
    if (reply === undefined) this.#sendClose(closing);
  }

  #fail(fault: unknown): void {
    if (this.#gone) return;
    this.#port.abort(fault);
    microtask(this.#lose(fault));
  }

  /** Gives the function that tells the listeners. */
  #lose(fault: unknown): () => void {
    this.#gone = true;
    return () => {
      if (fault !== undefined) this.#fire("error", { error: fault, message: String((fault as Error)?.message ?? "") });
      const reason = "WebSocket disconnected without sending Close frame.";
      if (!this.#closeReceived) this.#fire("close", { code: ABNORMAL, reason, wasClean: false });
    };
  }

  #fire(type: keyof WebSocketEvents, fields: object): void {
    const Class = globalNamed<typeof Event>(EVENT_CLASSES[type]);
    const event = Class ? new Class(type, fields) : Object.assign(new Event(type), fields);
    this.#dispatching = true;
    this.dispatchEvent(event);
    this.#dispatching = false;
  }

  /** As in a Worker, a throw ends the socket and a later rejection does not. */
  readonly #listenerFailed = (warning: Error): void => {
    this.#port.rules.warn(warning);
    if (this.#dispatching) this.#fail(warning.cause ?? warning);
  };
}

function checkClosing(code: number | undefined, reason: string): Closing {
  if (code === undefined) {
    if (reason) throw new DOMException("A WebSocket's close reason needs a code too.", "InvalidAccessError");
    return { code: NO_CODE, reason };
  }
  if (!isSendableCode(Number(code))) {
    throw new DOMException(`Invalid WebSocket close code: ${code}.`, "InvalidAccessError");
  }
  if (utf8Encoder.encode(reason).length > MAX_REASON_BYTES) {
    throw new DOMException(`A WebSocket's close reason may take ${MAX_REASON_BYTES} bytes in UTF-8.`, "SyntaxError");
  }
  return { code: Number(code), reason };
}

/** Whether a Worker may close with this code. */
export function isSendableCode(code: number): boolean {
  return Number.isInteger(code) && code >= 1000 && code < 5000 && ![1004, NO_CODE, ABNORMAL, 1015].includes(code);
}

/** Two joined WebSockets, as `0` and `1`. */
export interface WebSocketPair extends Iterable<WorkerWebSocket> {
  0: WorkerWebSocket;
  1: WorkerWebSocket;
}

/** The runtime's own class, inside workerd, where only its sockets can go into a Response. */
export function nativeWebSocketPair(): (new () => WebSocketPair) | undefined {
  const Native = globalNamed<new () => WebSocketPair>("WebSocketPair");
  // Code that was written for a Worker may have been given ours as a global.
  return Native && /\[native code\]/.test(Function.prototype.toString.call(Native)) ? Native : undefined;
}

/** Two joined WebSockets. A `fetch` handler accepts one, and returns the other with `webSocketResponse`. */
export const WebSocketPair: new () => WebSocketPair = class WebSocketPair {
  declare 0: WorkerWebSocket;
  declare 1: WorkerWebSocket;
  declare [Symbol.iterator]: () => Iterator<WorkerWebSocket>;

  constructor() {
    const Native = nativeWebSocketPair();
    const ends = Native
      ? Object.values(new Native())
      : Port.pair().map((port) => new PortWebSocket(port, currentEnv()));
    Object.defineProperty(Object.assign(this, ends), Symbol.iterator, { value: () => ends.values() });
  }
};
