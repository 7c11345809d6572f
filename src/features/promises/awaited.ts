import { ignore } from "../../capnp/capability/capability.js";
import { typeName } from "../../clone/built-ins.js";
import type { JsRpcTarget } from "../../generated/js-rpc.js";
import { CallPromise } from "../../jsrpc/calls/call-promise.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import { Snapshot } from "../../jsrpc/jsvalue/snapshot.js";
import { both } from "../../jsrpc/stubs/lane.js";
import { bindingOf, Property, promisePrototype, stubProxy } from "../../jsrpc/stubs/proxies.js";
import { OPTIONS, type PromiseReference, referenceOf } from "../../jsrpc/stubs/reference.js";
import { StubReference, stubOf } from "../../jsrpc/stubs/stub.js";
import type { CallSettings } from "../../options/call-settings.js";
import { dispose } from "../../platform/dispose.js";

/** What lasts for as long as one call or map, and is then disposed of. */
export type Owned = { dispose(): void }[];

export function disposeAll(owned: Owned): void {
  for (const part of owned.splice(0)) part.dispose();
}

/** Whether this is a call's promise or a path, ours or the runtime's. */
export function isPromised(part: unknown): part is PromiseLike<unknown> {
  if (typeof part !== "function") return false;
  const reference = referenceOf(part);
  if (!reference) return /^(Js)?Rpc(Promise|Property)$/.test(typeName(part));
  return reference instanceof Property || Object.getPrototypeOf(part) === promisePrototype;
}

export function holds(value: unknown, test: (part: object) => boolean): boolean {
  if (Object(value) !== value) return false;
  try {
    for (const part of instancesIn(value)) if (test(part)) return true;
  } catch {
    // A proxy refused to be looked at. Serializing it will say so.
  }
  return false;
}

/** A copy of a stub that waits for no lane. Anything else is itself. */
export function ownCopy(part: object | symbol, owned: Owned): unknown {
  const stub = referenceOf(part) && stubOf(part);
  if (!stub) return part;
  const copy = new StubReference(stub.acquire(), stub.context, stub.hold.origin);
  owned.push(copy);
  return stubProxy(copy);
}

/** Stands for a promise in a value, and keeps its outcome whatever the promise's owner does next. */
export class Awaited {
  state: "pending" | "fulfilled" | "rejected" = "pending";
  outcome: unknown;
  /** Roughly, the size of the outcome. */
  bytes = 0;
  /** Where the callee gives the value, while the call is pending. Owned. */
  pipeline: JsRpcTarget | undefined;
  /** The call that it stands for, if that is one of this library. */
  source: CallPromise | undefined;
  /** Never rejects. */
  readonly settled: Promise<void>;
  #resolve: () => void = ignore;
  #owned: Owned | undefined = [];

  constructor() {
    this.settled = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  /** For what `isPromised`. A path stands for a read of it, which is made now. */
  static of(part: PromiseLike<unknown>, owned: Owned): Awaited {
    const reference = referenceOf(part);
    if (!(reference instanceof Property)) return Awaited.ofCall((reference as PromiseReference) ?? part, owned);
    const read = reference.root.invoke(reference.path, undefined, (part as { [OPTIONS]?: CallSettings })[OPTIONS]);
    owned.push(read);
    return Awaited.ofCall(read, owned);
  }

  static ofCall(call: PromiseReference | PromiseLike<unknown>, owned: Owned): Awaited {
    const awaited = new Awaited();
    owned.push(awaited);
    if (call instanceof CallPromise) awaited.#watch(call);
    else awaited.follow(typeof call === "function" ? call : (call as PromiseReference).promise());
    return awaited;
  }

  follow(promise: PromiseLike<unknown>): void {
    promise.then(
      (value) => this.fulfill(value),
      (thrown) => this.reject(thrown),
    );
  }

  /** Whoever gets the value must come after `earlier`, which by default are the calls that wait on its stubs. */
  fulfill(value: unknown, earlier: Promise<unknown> | null | undefined = waitingOn(value)): void {
    const owned = this.#owned;
    if (!owned) return;
    try {
      const snapshot = new Snapshot((part) => ownCopy(part, owned));
      const copy = snapshot.of(value);
      this.bytes = snapshot.bytes;
      if (earlier) void earlier.then(() => this.#settle("fulfilled", copy));
      else this.#settle("fulfilled", copy);
    } catch (thrown) {
      this.reject(thrown);
    }
  }

  reject(thrown: unknown): void {
    this.#settle("rejected", thrown);
  }

  /** Has `part` disposed of with this. */
  own(part: Owned[number]): void {
    if (this.#owned) this.#owned.push(part);
    else part.dispose();
  }

  dispose(): void {
    this.reject(new Error("The call that waited for this promise is over."));
    if (this.#owned) disposeAll(this.#owned);
    this.#owned = undefined;
  }

  #watch(call: CallPromise): void {
    this.source = call;
    try {
      this.pipeline = call.acquire();
    } catch (thrown) {
      this.reject(thrown);
      return;
    }
    // Only the calls that were made on it before. A later one may be the very call that waits for this.
    const earlier = call.lane?.tail ?? null;
    // The callee would give the value without waiting for those.
    if (earlier || call.state !== "pending") this.#dropPipeline();
    if (call.state !== "pending") {
      this.fulfill(call.outcome);
      return;
    }
    // It runs before the result of a promise that has been disposed of goes.
    whenSettled(call, () =>
      call.state === "fulfilled" ? this.fulfill(call.outcome, earlier) : this.reject(call.outcome),
    );
  }

  #settle(state: "fulfilled" | "rejected", outcome: unknown): void {
    if (this.state !== "pending") return;
    this.state = state;
    this.outcome = outcome;
    this.#dropPipeline();
    this.#resolve();
  }

  #dropPipeline(): void {
    this.pipeline?.[dispose]();
    this.pipeline = undefined;
  }
}

/** Resolves once the calls that wait on the stubs and bindings in `value` have been passed on. */
export function waitingOn(value: unknown): Promise<unknown> | undefined {
  let earlier: Promise<unknown> | undefined;
  for (const part of instancesIn(value)) earlier = both(earlier, (stubOf(part) ?? bindingOf(part))?.lane?.tail);
  return earlier;
}

/** Runs `listener` as `call` settles, or now if it has. */
export function whenSettled(call: CallPromise, listener: () => void): void {
  const { onSettled } = call;
  if (call.state !== "pending") listener();
  else
    call.onSettled = () => {
      onSettled?.();
      listener();
    };
}

/** A copy of `value` with an Awaited for each promise. */
export function withAwaited<Value>(value: Value, owned: Owned): Value {
  return new Snapshot((part) => (isPromised(part) ? Awaited.of(part, owned) : part)).of(value) as Value;
}

export function awaitedIn(value: unknown): Awaited[] {
  return Object(value) === value ? [...instancesIn(value)].filter((part) => part instanceof Awaited) : [];
}

export function areFulfilled(awaited: readonly Awaited[]): boolean {
  return awaited.every(({ state }) => state === "fulfilled");
}

/** Resolves once all are fulfilled, and rejects with the first that is not. */
export function allOf(awaited: readonly Awaited[]): Promise<unknown> {
  return Promise.all(
    awaited.map(async (one) => {
      await one.settled;
      if (one.state === "rejected") throw one.outcome;
    }),
  );
}

/** A copy of `value` in which each Awaited that is fulfilled has given way to its outcome. */
export function filled<Value>(value: Value, owned: Owned): Value {
  const outcomes = new Snapshot((part) => ownCopy(part, owned));
  const fill = (part: object | symbol): unknown =>
    part instanceof Awaited && part.state === "fulfilled" ? outcomes.of(part.outcome) : part;
  return new Snapshot(fill).of(value) as Value;
}
