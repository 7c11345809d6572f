import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { microtask } from "../../platform/timers.js";

/** With this many requests waiting on a socket, no more is read from it. */
const PAUSE_AT = 16;
/** More than one read can hold, for a runtime whose server reads on regardless. */
const MAX_WAITING = 8192;

/** Serves the requests of each socket one at a time. node:http would start all that a caller cares to pipeline. */
export class Pipelining {
  /** The requests of each socket that are not yet answered. */
  readonly #counts = new WeakMap<Socket, { open: number }>();

  /** Runs `start` when it is this response's turn, which never comes if its socket closes first. */
  whenFirst(socket: Socket, response: ServerResponse, start: () => void): void {
    const count = this.#counts.get(socket) ?? this.#watch(socket);
    response.once("finish", () => --count.open === PAUSE_AT - 1 && socket.resume());
    if (++count.open > MAX_WAITING) socket.destroy();
    else if (count.open >= PAUSE_AT) socket.pause();
    if (count.open === 1 || response.socket) start();
    else response.once("socket", () => microtask(start));
  }

  #watch(socket: Socket): { open: number } {
    const count = { open: 0 };
    this.#counts.set(socket, count);
    // node:http resumes the socket at the end of each request.
    socket.on("resume", () => count.open >= PAUSE_AT && socket.pause());
    return count;
  }
}
