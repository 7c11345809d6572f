import { ignore, subscribe, type Unsubscribe } from "../../capnp/capability/capability.js";
import { defer } from "../../capnp/capability/jobs.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { isPlainObject } from "../../clone/built-ins.js";
import { CallPromise } from "../../jsrpc/calls/call-promise.js";
import type { Context } from "../../jsrpc/context.js";
import type { Settings } from "../../jsrpc/feature.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import { bindingOf } from "../../jsrpc/stubs/proxies.js";
import { OPTIONS, type Path, type PromiseReference, referenceOf } from "../../jsrpc/stubs/reference.js";
import { stubOf } from "../../jsrpc/stubs/stub.js";
import { isTarget } from "../../jsrpc/stubs/target.js";
import { onSent } from "../../jsrpc/stubs/target-server.js";
import { type CallSettings, merge } from "../../options/call-settings.js";
import { dispose } from "../../platform/dispose.js";
import { hurry, probe } from "./signs.js";
import { settledCall } from "./waiting.js";

export type Recipe = (watch: <Callback extends object>(callback: Callback) => Callback) => unknown;

/** Each attempt ends with at most one of the last two. */
interface AttemptEvents {
  used(settings: Settings): void;
  made(): void;
  /** The recipe has thrown. */
  failed(error: Error): void;
  lost(error: Error): void;
}

/** One run of a recipe, and what it made. */
export class Attempt {
  result: unknown;
  isOver = false;
  /** Runs as it ends. */
  readonly onEnd = new Set<() => void>();
  readonly #peers = new Set<Peer>();
  #isMade = false;
  /** A loss that came while the recipe was running. If that throws, its own error says more. */
  #earlyLoss: Error | undefined;

  constructor(private readonly events: AttemptEvents) {}

  run(recipe: Recipe): void {
    new Promise((resolve) => {
      const returned = recipe((callback) => this.#watch(callback));
      const call = referenceOf(returned);
      if (call instanceof CallPromise) this.#use(call.context);
      resolve(returned);
    }).then(
      (result) => this.#made(result),
      (thrown) => this.end() && this.events.failed(thrown),
    );
  }

  /** Makes a call on the stub that `path` leads to. */
  invoke(path: Path, args: unknown[] | undefined, options: CallSettings | undefined): PromiseReference {
    let value = this.result;
    for (let index = 0; index <= path.length; index++) {
      const stub = stubOf(value) ?? bindingOf(value);
      if (stub && (args || index < path.length)) {
        const own = (value as { [OPTIONS]?: CallSettings })[OPTIONS];
        return stub.invoke(path.slice(index), args, options ? merge(own, options) : own);
      }
      if (index === path.length) break;
      value = isPlainObject(value) && Object.hasOwn(value, path[index]) ? value[path[index]] : undefined;
    }
    const error = args && new TypeError(`"${path.join(".")}" is not a method of a stub that the recipe gave.`);
    return settledCall(error ? Promise.reject(error) : Promise.resolve(value));
  }

  lose(error: Error): void {
    if (!this.#isMade) this.#earlyLoss ??= error;
    else if (this.end()) this.events.lost(error);
  }

  /** Finds out soon whether its connections still live. */
  probe(): void {
    for (const peer of this.#peers) probe(peer);
  }

  /** Lets go of everything. False if it had ended already. */
  end(): boolean {
    if (this.isOver) return false;
    this.isOver = true;
    for (const listener of this.onEnd) listener();
    this.#release();
    return true;
  }

  #made(result: unknown): void {
    this.result = result;
    this.#isMade = true;
    if (this.isOver) return void this.#release();
    for (const part of instancesIn(result)) {
      const stub = stubOf(part);
      if (stub) this.#use(stub.context);
      const stop = (stub ?? bindingOf(part))?.onBroken((error) => this.lose(error));
      if (stop) this.onEnd.add(stop);
    }
    if (this.#earlyLoss) this.lose(this.#earlyLoss);
    else this.events.made();
  }

  #release(): void {
    const { result } = this;
    // A binding stays its owner's. An object that the recipe has put together has no disposer for its stubs.
    if (!bindingOf(result)) (result as Partial<Disposable> | undefined)?.[dispose]?.();
    for (const part of instancesIn(result)) stubOf(part)?.dispose();
    if (result instanceof ReadableStream && !result.locked) result.cancel().catch(ignore);
  }

  #use({ settings, scope }: Context): void {
    const { peer } = scope.activity;
    this.events.used(settings);
    if (!peer || this.isOver || this.#peers.has(peer)) return;
    this.#peers.add(peer);
    const stops: Unsubscribe[] = [
      hurry(peer),
      subscribe(peer.onBroken, (error) => defer(() => this.lose(settings.reasons.fromException(error)), undefined)),
    ];
    for (const stop of stops) this.onEnd.add(stop);
  }

  /** Gives what to send in place of `callback`, which stays the application's own. */
  #watch<Callback extends object>(callback: Callback): Callback {
    if (!isTarget(callback)) throw new TypeError("watch() takes a function or an RpcTarget of your own.");
    const released = (): void =>
      this.lose(Object.assign(new Error("The peer has let go of a watched callback."), { retryable: true }));
    const apply = (method: () => unknown, args: unknown[]): unknown => {
      // The peer may have both this and its successor, and would then say everything twice.
      if (this.isOver) throw new Error("This callback belongs to a subscription that has ended.");
      return Reflect.apply(method, callback, args);
    };
    const watched = new Proxy(callback, {
      apply: (_, _this, args) => apply(callback as () => unknown, args),
      get(_, key) {
        if (key === dispose) return released;
        // With either of these, that disposer would never run.
        if (key === "dup" || key === "_isMockFunction") return undefined;
        const member = Reflect.get(callback, key);
        const isMethod = typeof member === "function" && key !== "constructor" && isTarget(member);
        return isMethod ? (...args: unknown[]) => apply(member as () => unknown, args) : member;
      },
    });
    onSent.set(watched, (context) => this.#use(context));
    return watched;
  }
}
