import { now } from "../../platform/timers.js";
import { Call, type CallListener } from "./call.js";
import type { Capability } from "./capability.js";
import { BrokenCapability } from "./capability.js";
import type { Client } from "./client.js";
import type { RpcError } from "./error.js";
import type { Method } from "./method.js";
import { Payload } from "./payload.js";

/** Enough to keep a loopback link busy. */
const MIN_WINDOW = 1 << 20;
/** What a stalled reader can make its end buffer. It carries 160 MiB/s over a 50 ms round trip. */
const MAX_WINDOW = 8 << 20;
/** What a call costs beyond its bytes, so that the window also bounds tiny writes. */
const CALL_OVERHEAD = 1024;

/** Past this much for all the streams that share a count, each gets ahead only as far as it has been read. */
const CROWDED = 4 << 20;

const READY = Promise.resolve();

/**
 * Paces the `-> stream` calls on one capability. Each is sent at once; its promise says when to make the next.
 * The window follows twice the bandwidth-delay product, so it doubles each round trip until the link is full.
 */
export class FlowControl {
  /** The first failure. It rejects the calls that follow, since its own promise may have resolved long ago. */
  error: RpcError | undefined;
  /** Hears of each failure, for a sender that may make no further call. It must not run application code. */
  onError: ((error: RpcError) => void) | undefined = undefined;
  #window = MIN_WINDOW;
  #inFlight = 0;
  #delivered = 0;
  #shortestTrip = Infinity;
  #blocked: (() => void)[] = [];

  send(target: Capability, method: Method, params: unknown, shared: { bytes: number }): Promise<void> {
    if (this.error) return Promise.reject(this.error);
    const payload = Payload.copy(method.params, params as never);
    const size = payload.byteLength + CALL_OVERHEAD;
    const sentAt = now();
    const deliveredBefore = this.#delivered;
    const listener: CallListener = {
      returned: (call) => {
        this.#inFlight -= size;
        shared.bytes -= size;
        this.#delivered += size;
        this.error ??= call.error;
        // Later calls may be waiting, behind an embargo, to take a shorter way than this one did.
        if (call.error) target.refused(call);
        if (this.error) this.onError?.(this.error);
        this.#adapt(this.#delivered - deliveredBefore, now() - sentAt);
        if (this.error || this.#hasRoom(shared)) for (const resume of this.#blocked.splice(0)) resume();
        call.release();
      },
    };
    this.#inFlight += size;
    shared.bytes += size;
    target.call(new Call(method.interfaceId, method.methodId, payload, "stream", listener));
    if (this.error) return Promise.reject(this.error);
    if (this.#hasRoom(shared)) return READY;
    return new Promise((resolve, reject) => this.#blocked.push(() => (this.error ? reject(this.error) : resolve())));
  }

  #hasRoom({ bytes }: { bytes: number }): boolean {
    const isCrowded = bytes - this.#inFlight > CROWDED;
    return this.#inFlight < this.#window && (!isCrowded || this.#inFlight <= this.#delivered / 2);
  }

  #adapt(bytes: number, trip: number): void {
    this.#shortestTrip = Math.min(this.#shortestTrip, trip);
    // Some runtimes' clocks stand still within a tick.
    const product = trip > 0 ? (bytes / trip) * this.#shortestTrip : 0;
    // The first returns of a burst understate the rate, so the window shrinks only slowly.
    this.#window = Math.min(MAX_WINDOW, Math.max(MIN_WINDOW, 2 * product, 0.995 * this.#window));
  }
}

/** Makes a `-> stream` call. The promise resolves when there is room for another. */
export function streamed(client: Client, method: Method, params: unknown, shared = { bytes: 0 }): Promise<void> {
  const target = client.$live();
  if (target instanceof BrokenCapability) return Promise.reject(client.$flow?.error ?? target.error);
  target.flow ??= new FlowControl();
  client.$flow = target.flow;
  try {
    return client.$flow.send(target, method, params, shared);
  } catch (thrown) {
    return Promise.reject(thrown);
  }
}
