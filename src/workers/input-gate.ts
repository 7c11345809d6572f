import { ignore } from "../capnp/capability/capability.js";
import { restartJobs } from "../capnp/capability/jobs.js";
import { isThenable } from "../capnp/capability/server.js";
import { dispose } from "../platform/dispose.js";
import { type NativeRpcStub, runtime } from "./runtime.js";

/** Which methods keep the next call out of their event: all, or only those that give a promise. */
export type Gating = "all" | "asynchronous";

/**
 * Gives calls events of their own, as workerd does. One message holds many calls, and a Durable Object's input gate
 * stands only between events: two methods that read storage and then write it would both read first.
 */
export class InputGate {
  readonly #waiting: (() => void)[] = [];
  /** Whether a method has had this event. */
  #taken = false;
  #starting = false;
  /** A call on a native stub is an event. Unlike a timer, it is not queued behind other timers. */
  #knocker: (NativeRpcStub & (() => Promise<void>)) | undefined = undefined;

  constructor(private readonly gating: Gating) {}

  readonly admit = (start: () => unknown, isRelay: boolean): unknown => {
    // A call that is passed on within this end has had its turn.
    if (this.#starting) return start();
    if (this.#waiting.length === 0 && isRelay) return start();
    if (this.#waiting.length === 0 && !this.#taken) return this.#start(start);
    return new Promise((resolve, reject) => {
      this.#waiting.push(() => {
        try {
          resolve(this.#start(start));
        } catch (thrown) {
          reject(thrown);
        }
      });
      this.#knock();
    });
  };

  /** A message has begun an event. */
  newEvent(): void {
    this.#taken = false;
  }

  close(): void {
    this.#knocker?.[dispose]();
    this.#knocker = undefined;
  }

  #start(start: () => unknown): unknown {
    this.#starting = true;
    this.#taken = this.gating === "all";
    try {
      const result = start();
      this.#taken ||= isThenable(result);
      return result;
    } finally {
      this.#starting = false;
    }
  }

  #knock(): void {
    this.#knocker ??= new runtime.RpcStub(() => {
      restartJobs();
      this.#taken = false;
      while (!this.#taken && this.#waiting.length > 0) this.#waiting.shift()?.();
    }) as NativeRpcStub & (() => Promise<void>);
    // It fails only with the Durable Object, whose connections then end.
    this.#knocker().catch(ignore);
  }
}
