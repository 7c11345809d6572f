import { isGlobalScope } from "../platform/globals.js";
import { Inbox } from "./inbox.js";
import { HIGH_WATER } from "./limits.js";
import type { Transport } from "./transport.js";

/** A MessagePort, a Worker of the web or of Node, or a worker's own `self` or `parentPort`. */
export interface MessagePortLike {
  postMessage(message: unknown, transfer: ArrayBuffer[]): void;
}

// biome-ignore lint/suspicious/noExplicitAny: what a listener gets depends on the event and on the runtime.
type Listener = (event: any) => void;
type Port = MessagePortLike &
  Partial<Record<"on" | "off" | "addEventListener" | "removeEventListener", (type: string, on: Listener) => void>> &
  Partial<Record<"start" | "close", () => void>>;

/**
 * A transport over a MessagePort or to a worker. The other side must use one too, and nothing else may post on it.
 * When the connection ends it closes a port; it never terminates a worker.
 */
export function messagePortTransport(given: MessagePortLike): Transport {
  const port: Port = given;
  if (typeof port?.postMessage !== "function" || !(port.on ?? port.addEventListener)) {
    throw new TypeError("messagePortTransport takes a MessagePort, a Worker, or a worker's self or parentPort.");
  }
  // Ports have no backpressure, and in browsers no close event. So besides chunks, each side posts the number of
  // bytes that it has read, and null when it closes.
  const inbox = new Inbox();
  let undelivered = 0;
  let unreported = 0;
  let heard = false;
  let wake: (() => void) | undefined;

  const take = (data: unknown): void => {
    heard = true;
    if (ArrayBuffer.isView(data)) inbox.push(data as Uint8Array);
    else if (data === null) inbox.end();
    else if (typeof data === "number") undelivered -= data;
    else inbox.end(new Error("The port got a message that is not RPC. Give RPC a MessageChannel of its own."));
    if (undelivered <= HIGH_WATER) wake?.();
  };
  const listeners = Object.entries<Listener>({
    message: (event) => take(port.on ? event : event.data),
    messageerror: () => inbox.end(new Error("The port got a message that it could not read.")),
    close: () => inbox.end(),
    exit: (code) => inbox.end(new Error(`The worker exited with code ${code}.`)),
    error(cause) {
      // A web worker lives on after an uncaught error, unless that kept it from starting.
      if (!port.on && (heard || isGlobalScope(given))) return;
      inbox.end(new Error(`The worker failed: ${cause?.message ?? "it did not start."}`, { cause }));
    },
  });
  for (const [type, listener] of listeners) (port.on ?? port.addEventListener)?.call(port, type, listener);
  port.start?.();

  return {
    send(chunk) {
      // Posting a view would clone its whole buffer, which holds other connections' frames.
      const copy = new Uint8Array(chunk);
      port.postMessage(copy, [copy.buffer]);
      undelivered += chunk.length;
      if (undelivered <= HIGH_WATER) return undefined;
      return new Promise((resolve) => {
        wake = resolve;
      });
    },
    receive() {
      if (unreported >= HIGH_WATER / 2) {
        port.postMessage(unreported, []);
        unreported = 0;
      }
      return inbox.receive().then((chunk) => {
        unreported += chunk?.length ?? 0;
        return chunk;
      });
    },
    close() {
      inbox.end();
      wake?.();
      for (const [type, listener] of listeners) (port.off ?? port.removeEventListener)?.call(port, type, listener);
      try {
        port.postMessage(null, []);
      } catch {
        // Bun throws if the worker has gone, and then there is nobody to tell.
      }
      // Only ports have `start`. The `close` of a worker's `self` would end the worker.
      if (port.start) port.close?.();
    },
  };
}
