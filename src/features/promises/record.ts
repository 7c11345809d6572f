import { ignore, type Unsubscribe } from "../../capnp/capability/capability.js";
import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import type { Settings } from "../../jsrpc/feature.js";
import { Snapshot } from "../../jsrpc/jsvalue/snapshot.js";
import { Property, promiseProxy } from "../../jsrpc/stubs/proxies.js";
import type { Callee, CallRequest, Path, PromiseReference } from "../../jsrpc/stubs/reference.js";
import { referenceOf } from "../../jsrpc/stubs/reference.js";
import { isTarget } from "../../jsrpc/stubs/target.js";
import type { CallSettings } from "../../options/call-settings.js";
import { isStream } from "../../platform/web-streams.js";
import { isIterable } from "../iterables/sendable.js";
import { Awaited, isPromised, type Owned } from "./awaited.js";
import { type Body, type CallStep, MAX_DEPTH, type MapStep, Slot } from "./program.js";

const ONCE = "The function of mapRemote() runs once, before any element has arrived";

/** Set while the function of a `mapRemote` runs, which is synchronous. It may call stubs of any end. */
export let recording: Recording | undefined;

/** What the function gets for an element, and for each call that it makes. */
class Placeholder implements PromiseReference {
  constructor(
    readonly owner: Recording,
    readonly slot: Slot,
    /** The steps of the function that it belongs to. */
    readonly steps: readonly unknown[],
  ) {}

  get settings(): Settings {
    return this.owner.settings;
  }

  invoke(path: Path, args: unknown[] | undefined, options?: CallSettings): Placeholder {
    this.owner.callsValues ||= args !== undefined;
    return this.owner.step(this.owner.slotOf(this).index, path, args, options);
  }

  promise(): never {
    throw new TypeError(`${ONCE}, so its values cannot be awaited. Pass them to calls, or return them.`);
  }

  describe(): never {
    throw new TypeError(`${ONCE}, so its values cannot be put in a string or computed with. Do that in a method.`);
  }

  dispose(): void {}

  onBroken(): Unsubscribe {
    return ignore;
  }
}

/** The calls that the function of one `mapRemote` makes, and those of the maps within it. */
export class Recording {
  /** What it calls from outside, with the slot of each. */
  readonly targets = new Map<Callee, number>();
  /** The steps of each function that is running, outermost first. */
  readonly #open: (CallStep | MapStep)[][] = [];
  #slots = 0;
  /** Whether it calls anything that an element or a result holds. */
  callsValues = false;

  constructor(
    readonly settings: Settings,
    private readonly owned: Owned,
  ) {}

  body(each: (element: never) => unknown): Body {
    const isAsync = (): TypeError => new TypeError(`${ONCE}, so it cannot be async. Return its calls unawaited.`);
    if (each.constructor.name === "AsyncFunction") throw isAsync();
    if (this.#open.length >= MAX_DEPTH) throw new RangeError(`mapRemote() may nest ${MAX_DEPTH} deep at most.`);
    const steps: (CallStep | MapStep)[] = [];
    const outer = recording;
    recording = this;
    this.#open.push(steps);
    try {
      const element = this.#placeholder();
      const result = each(promiseProxy(element) as never);
      if (!(result instanceof Promise)) return { element: element.slot.index, steps, result: this.#data(result) };
      result.catch(ignore);
      throw isAsync();
    } finally {
      this.#open.pop();
      recording = outer;
    }
  }

  /** Stands in for `startCall`. Nothing but a proxy ever holds the result. */
  call({ callee, path, args, options }: CallRequest): CallPromise {
    if (!this.targets.has(callee)) this.targets.set(callee, this.#slots++);
    return this.step(this.targets.get(callee) as number, path, args, options) as unknown as CallPromise;
  }

  step(on: number, path: Path, args: unknown[] | undefined, options?: CallSettings): Placeholder {
    return this.#add({ on, path, args: this.#data(args), metadata: options?.metadata });
  }

  map(list: unknown, each: (element: never) => unknown): object {
    return promiseProxy(this.#add({ list: this.#data(list), body: this.body(each) }));
  }

  slotOf({ owner, slot, steps }: Placeholder): Slot {
    if (owner === recording && this.#open.includes(steps as never)) return slot;
    throw new TypeError(`${ONCE}, so its values mean nothing outside it. Return them, and use the map's result.`);
  }

  #add(step: Omit<CallStep, "into"> | Omit<MapStep, "into">): Placeholder {
    const outcome = this.#placeholder();
    this.#open.at(-1)?.push({ ...step, into: outcome.slot.index });
    return outcome;
  }

  #placeholder(): Placeholder {
    return new Placeholder(this, new Slot(this.#slots++), this.#open.at(-1) ?? []);
  }

  /** A copy of `value` with a Slot for each placeholder. */
  #data<Value>(value: Value): Value {
    return new Snapshot((part) => {
      const reference = typeof part === "function" ? referenceOf(part) : undefined;
      const made = reference instanceof Property ? reference.root.invoke(reference.path, undefined) : reference;
      if (made instanceof Placeholder) return this.slotOf(made);
      if (isPromised(part)) return Awaited.ofCall((made as PromiseReference) ?? part, this.owned);
      if (part instanceof Promise)
        throw new TypeError(`${ONCE}, so it cannot use an ordinary promise. Await that first.`);
      if (reference || typeof part === "symbol") return part;
      if (isTarget(part)) throw new TypeError(`${ONCE}, so all would share this target. Pass a new RpcStub(target).`);
      if (isStream(part) || isIterable(part))
        throw new TypeError(`${ONCE}, so it cannot pass a stream or an iterable.`);
      return part;
    }).of(value) as Value;
  }
}
