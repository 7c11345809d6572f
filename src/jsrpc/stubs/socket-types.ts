// Sockets and WebSockets as the application sees them. A binding's type names these, so they need no library of the DOM's.

/** The addresses of a Socket: the caller of `connect()` has the remote one, and the handler the local one. */
export interface SocketInfo {
  readonly remoteAddress?: string;
  readonly localAddress?: string;
}

/** Where `connect()` asks to go: `"host:port"`, or its parts. It is the handler that gives this a meaning. */
export type SocketAddress = string | { readonly hostname: string; readonly port: number };

/** Options of a binding's `connect()`. */
export interface SocketOptions {
  /** Whether writing can go on after the peer has ended its half. Default false. */
  readonly allowHalfOpen?: boolean;
  /** A tunnel has no TLS of its own, so `"on"` is refused, and so is `startTls()`. */
  readonly secureTransport?: string;
}

/** A tunnel of bytes, as a Worker has it: from a binding's `connect()`, or given to a `connect` handler. */
export interface Socket {
  readonly readable: ReadableStream<Uint8Array>;
  /** Closing it ends this half only. Aborting it cuts the whole tunnel. */
  readonly writable: WritableStream<Uint8Array>;
  /** Resolves when the peer has taken the tunnel. */
  readonly opened: Promise<SocketInfo>;
  /** Resolves when both halves have ended, or `close()` is done. Rejects if the tunnel was cut. */
  readonly closed: Promise<void>;
  readonly secureTransport: "off" | "starttls" | "on";
  readonly upgraded: boolean;
  /** Sends what has been written, and ends both halves. */
  close(): Promise<void>;
  /** Throws: neither a binding's socket nor one that was sent can start TLS. */
  startTls(): Socket;
}

export interface WebSocketEvents {
  // biome-ignore lint/suspicious/noExplicitAny: as on the web, where it depends on the message and on `binaryType`.
  message: Event & { readonly data: any };
  close: Event & { readonly code: number; readonly reason: string; readonly wasClean: boolean };
  error: Event & { readonly error: unknown; readonly message: string };
}

export type Handler<Type extends keyof WebSocketEvents> = (event: WebSocketEvents[Type]) => unknown;
type ListenerOptions = Parameters<EventTarget["addEventListener"]>[2];

/** A WebSocket as a Worker has it: the `webSocket` of a Response, or an end of a `WebSocketPair`. */
export interface WorkerWebSocket {
  /** 1 while it is open, 2 once one end has closed, 3 when both have or it has failed. */
  readonly readyState: number;
  readonly CONNECTING: number;
  readonly OPEN: number;
  readonly CLOSING: number;
  readonly CLOSED: number;
  /** About how many bytes that were sent still wait in this process. */
  readonly bufferedAmount: number;
  binaryType: "arraybuffer" | "blob";
  /** Starts its events. With `allowHalfOpen`, the peer's close is not answered until you call `close`. */
  accept(options?: { allowHalfOpen?: boolean }): void;
  send(message: string | ArrayBuffer | ArrayBufferView | Blob): void;
  close(code?: number, reason?: string): void;
  onmessage: Handler<"message"> | null;
  onclose: Handler<"close"> | null;
  onerror: Handler<"error"> | null;
  addEventListener<Type extends keyof WebSocketEvents>(
    type: Type,
    listener: Handler<Type>,
    options?: ListenerOptions,
  ): void;
  addEventListener(...parameters: Parameters<EventTarget["addEventListener"]>): void;
  removeEventListener<Type extends keyof WebSocketEvents>(type: Type, listener: Handler<Type>): void;
  removeEventListener(...parameters: Parameters<EventTarget["removeEventListener"]>): void;
  dispatchEvent(event: Event): boolean;
}
