import { ignore } from "../../capnp/capability/capability.js";
import { restartJobs } from "../../capnp/capability/jobs.js";
import type { Steps } from "../../jsrpc/feature.js";
import { nativeStubOf } from "../../jsrpc/stubs/native.js";
import { dispose } from "../../platform/dispose.js";
import { runApplication } from "../../platform/env.js";
import { type NativeRpcStub, runtime } from "../runtime.js";

/** Which methods keep the next call out of their event: all, or only those whose promise is pending. */
export type Gating = "all" | "asynchronous";

/**
 * Gives calls events of their own, as workerd does. One message holds many calls, and a Durable Object's input gate
 * stands only between events: two methods that read storage and then write it would both read first.
 */
export class InputGate {
  readonly #waiting: (() => void)[] = [];
  /** Stands for the method that has this event, if one has. */
  #holder: object | undefined;
  #knocking = false;
  #starting = false;
  /** A call on a native stub is an event. Unlike a timer, it is not queued behind other timers. */
  #knocker: (NativeRpcStub & (() => Promise<void>)) | undefined = undefined;

  constructor(private readonly gating: Gating) {}

  /** The steps that pass through this. A result is serialized inside, before the next call can change it. */
  around(next: Steps): Partial<Steps> {
    return {
      serveCall: (call) => {
        const isRelay = nativeStubOf(call.receiver.target) !== undefined;
        return this.#admit(() => runApplication(call.context.env, () => next.serveCall(call)), isRelay);
      },
      runHandler: (start) => this.#admit(() => next.runHandler(start), false) as ReturnType<typeof start>,
    };
  }

  /** Runs `start`, which does not throw, now or later but in order. `isRelay` says that it only passes a call on. */
  #admit(start: () => unknown, isRelay: boolean): unknown {
    // A call that is passed on within this end has had its turn.
    if (this.#starting) return start();
    if (this.#waiting.length === 0 && isRelay) return start();
    if (this.#waiting.length === 0 && !this.#holder) return this.#start(start);
    return new Promise((resolve) => {
      this.#waiting.push(() => resolve(this.#start(start)));
      this.#knock();
    });
  }

  /** A message has begun an event. */
  newEvent(): void {
    this.#holder = undefined;
  }

  /** Its stub would keep a Durable Object awake. */
  rest(): void {
    if (!this.#knocking) this.close();
  }

  close(): void {
    this.#knocker?.[dispose]();
    this.#knocker = undefined;
  }

  #start(start: () => unknown): unknown {
    const holder = {};
    this.#holder = this.gating === "all" ? holder : undefined;
    this.#starting = true;
    try {
      const result = start();
      if (this.#holder || !(result instanceof Promise)) return result;
      this.#holder = holder;
      // A method that is over cannot be interleaved with, so the next need not wait for an event.
      const over = (): void => void (this.#holder === holder && this.#letIn());
      result.then(over, over);
      return result;
    } finally {
      this.#starting = false;
    }
  }

  #letIn(): void {
    this.#holder = undefined;
    while (!this.#holder && this.#waiting.length > 0) this.#waiting.shift()?.();
    if (this.#waiting.length > 0) this.#knock();
  }

  #knock(): void {
    if (this.#knocking) return;
    this.#knocking = true;
    this.#knocker ??= new runtime.RpcStub(() => {
      restartJobs();
      this.#knocking = false;
      this.#letIn();
    }) as NativeRpcStub & (() => Promise<void>);
    // It fails only with the Durable Object, whose connections then end.
    this.#knocker().catch(ignore);
  }
}
