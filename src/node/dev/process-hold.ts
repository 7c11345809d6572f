import type { Socket } from "node:net";
import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import type { Settings } from "../../jsrpc/feature.js";
import { isBusy } from "../../jsrpc/service/idle.js";
import { linkStats } from "../../jsrpc/service/stats.js";
import type { Link } from "../../jsrpc/session/link.js";
import { guardAfter } from "../../platform/timers.js";

/** Looking after every message would cost more than this delay at exit. */
const CHECK_MS = 20;

/** Lets a connection keep the process alive only while a call, a stream or a callback is open on it. */
export class ProcessHold {
  /** Those that were given, for a link whose calls this is to know of. */
  readonly settings: Settings;
  /** The newest connection. */
  socket: Socket | undefined;
  /** The tables would not tell a running call from the session of an idle stub. */
  #calls: Pick<CallPromise, "state">[] = [];
  #willCheck = false;

  constructor(settings: Settings) {
    const { steps } = settings;
    const startCall: typeof steps.startCall = (request) => {
      const call = steps.startCall(request);
      if (this.#calls.at(-1)?.state !== "pending") this.#calls.pop();
      this.#calls.push(call);
      return call;
    };
    this.settings = { ...settings, steps: { ...steps, startCall } };
  }

  /** Call it at every message, either way. Nothing opens or ends without one. */
  touch(link: Link): void {
    if (this.#willCheck) return;
    this.#willCheck = true;
    this.socket?.ref();
    guardAfter(CHECK_MS, () => {
      this.#willCheck = false;
      this.#calls = this.#calls.filter(({ state }) => state === "pending");
      const { answers, exports } = linkStats(link);
      if (this.#calls.length + answers + exports === 0 && !isBusy(link.scope.activity)) this.socket?.unref();
    });
  }
}
