import { type Capability, ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import { PREMATURE_END } from "../../features/streams/send-readable.js";
import type { CallResults } from "../../generated/js-rpc.js";
import type { Feature, Settings } from "../../jsrpc/feature.js";
import type { TargetServer } from "../../jsrpc/stubs/target-server.js";
import { after, type Cancel } from "../../platform/timers.js";
import { runtime } from "../runtime.js";
import { toNativeStub } from "./lent-stub.js";
import { NativeCall, watchObjectStub } from "./native-call.js";

/** No class has this member, so to read it runs none of the application's code. */
const PROBE = "capnp-jsrpc probe";
/** The callbacks that are released within this time share one probe. */
const GATHER_MS = 100;
const POLL_MS = 3000;

/** A stub of the caller's that the object has been given. */
interface Callback {
  /** Until its call is over. To be released then is the usual thing, and no hint of a reset. */
  isArgument: boolean;
}

/** A target of the object's that the caller was sent, and holds while `capability` is alive. Both are borrowed. */
interface Target {
  readonly capability: Capability;
  readonly stub: object;
}

/**
 * Finds out that a Durable Object was reset while its caller only listens. workerd tells that only to a call, and a
 * call on the object's stub is a subrequest and would keep it awake. So one is made only after a hint: the object lets
 * go of a callback that it had kept, or a target or a stream of its fails. It does not sleep while any of these is held.
 */
export class ObjectWatch implements Feature {
  readonly name = "objectWatch";
  /** Set while the connection is open. */
  #settings: Settings | undefined;
  readonly #callbacks = new Set<Callback>();
  /** Those among the arguments that are being decoded. */
  #arriving: Callback[] | undefined;
  #targets: Target[] = [];
  #cancelProbe: Cancel | undefined;
  #cancelPoll: Cancel | undefined;

  constructor(private readonly stub: object) {}

  start(settings: Settings, onBroken: (error: Error) => void): Unsubscribe {
    this.#settings = settings;
    const stop = watchObjectStub(this.stub, onBroken);
    return () => {
      stop();
      this.#settings = undefined;
      this.#cancelProbe?.();
      this.#cancelPoll?.();
    };
  }

  readonly extend: Feature["extend"] = (next) => ({
    receiveCall: (...args) => {
      this.#arriving = [];
      next.receiveCall(...args);
      this.#arriving = undefined;
    },
    holdStub: (stub) => {
      const callback = { isArgument: this.#arriving !== undefined };
      this.#arriving?.push(callback);
      this.#callbacks.add(callback);
      return toNativeStub(stub, () => {
        this.#callbacks.delete(callback);
        if (!callback.isArgument) this.#probeSoon();
      });
    },
    serveCall: (call) => {
      const callbacks = this.#arriving ?? [];
      const outcome = next.serveCall(call);
      const keep = (): void => {
        for (const callback of callbacks) callback.isArgument = false;
      };
      // workerd releases the arguments a moment after the call has returned.
      if (callbacks.length > 0) void Promise.resolve(outcome).then(() => after(0, keep));
      return outcome;
    },
    sendResult: (call, results, result) => {
      for (const target of nativeTargets(results)) this.#targets.push(target);
      this.#pollLater();
      next.sendResult(call, results, result);
    },
    errorToSend: (thrown) => {
      if (thrown instanceof Error && thrown.message === PREMATURE_END) this.#probeSoon();
      return next.errorToSend(thrown);
    },
  });

  #probeSoon(): void {
    if (!this.#settings) return;
    this.#cancelProbe ??= after(GATHER_MS, () => {
      this.#cancelProbe = undefined;
      // `watchObjectStub` hears of the failure that matters.
      this.#probe(this.stub, ignore);
    });
  }

  #pollLater(): void {
    if (this.#settings && this.#targets.length > 0) this.#cancelPoll ??= after(POLL_MS, () => this.#poll());
  }

  /** A target gives no sign when it breaks. A call on one belongs to the call that returned it, and is no subrequest. */
  #poll(): void {
    this.#cancelPoll = undefined;
    this.#targets = this.#targets.filter(({ capability }) => capability.isAlive());
    const [target] = this.#targets;
    // While the object has a callback, its release will be the hint.
    if (target && this.#callbacks.size === 0) {
      this.#probe(target.stub, (thrown) => {
        if (String(thrown).includes(PROBE)) return;
        this.#targets = this.#targets.filter((other) => other !== target);
        this.#probeSoon();
      });
    }
    this.#pollLater();
  }

  #probe(stub: object, failed: (thrown: unknown) => void): void {
    if (this.#settings) new NativeCall(stub, [PROBE], undefined, this.#settings).promise().catch(failed);
  }
}

function nativeTargets({ result }: CallResults.Init): Target[] {
  return [...(result?.externals ?? [])].flatMap((external) => {
    const capability = external.which === "rpcTarget" ? external.rpcTarget?.cap?.$capability : undefined;
    const stub = (capability as { server?: TargetServer } | undefined)?.server?.target;
    return capability && stub instanceof runtime.RpcStub ? [{ capability, stub }] : [];
  });
}
