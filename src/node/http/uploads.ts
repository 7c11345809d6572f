import type { IncomingMessage, ServerResponse } from "node:http";
import type { HttpExchange } from "../../features/http/exchange.js";
import { type Cancel, guardAfter } from "../../platform/timers.js";

/** How often an upload is looked at within its limit. */
const LOOKS = 4;

/**
 * Bounds an upload in time. While its exchange runs it may take as long as it likes, so long as something moves. What
 * is left after the answer is read only so that the answer is not lost to a reset, and so not for long.
 */
export function watchUpload(incoming: IncomingMessage, outgoing: ServerResponse, exchange: HttpExchange): void {
  const { socket } = incoming;
  const { silenceTimeoutMs, handshakeTimeoutMs } = exchange.settings.limits;
  let moved = -1;
  let quietLooks = 0;
  let cancel: Cancel | undefined;
  const look = (): void => {
    if (incoming.complete) return;
    const total = socket.bytesRead + socket.bytesWritten;
    // A paused upload waits for the handler, not for the caller.
    quietLooks = total === moved && !incoming.isPaused() ? quietLooks + 1 : 0;
    moved = total;
    if (quietLooks < LOOKS) {
      cancel = guardAfter(silenceTimeoutMs / LOOKS, look);
      return;
    }
    if (!outgoing.headersSent) socket.write("HTTP/1.1 408 Request Timeout\r\nConnection: close\r\n\r\n");
    const message = `The request's body stalled for limits.silenceTimeoutMs (${silenceTimeoutMs}).`;
    exchange.lose(new DOMException(message, "TimeoutError"));
  };
  look();
  exchange.onEnd(() => {
    cancel?.();
    if (incoming.complete || socket.destroyed) return;
    const stop = guardAfter(handshakeTimeoutMs, () => incoming.complete || socket.destroy());
    incoming.once("close", stop);
  });
}
