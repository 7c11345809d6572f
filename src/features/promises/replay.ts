import { overloaded } from "../../capnp/rpc/exception.js";
import { defineOwn, isPlainObject } from "../../clone/built-ins.js";
import type { Account } from "../../jsrpc/activity.js";
import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import type { Context } from "../../jsrpc/context.js";
import type { Steps } from "../../jsrpc/feature.js";
import { Snapshot } from "../../jsrpc/jsvalue/snapshot.js";
import { Lane, laneOf } from "../../jsrpc/stubs/lane.js";
import { bindingOf } from "../../jsrpc/stubs/proxies.js";
import type { Callee, Path } from "../../jsrpc/stubs/reference.js";
import { StubReference, stubOf } from "../../jsrpc/stubs/stub.js";
import { type CallSettings, merge } from "../../options/call-settings.js";
import { dispose } from "../../platform/dispose.js";
import { Awaited, allOf, awaitedIn, disposeAll, filled, type Owned, ownCopy, whenSettled } from "./awaited.js";
import { type Body, type CallStep, checkBody, malformedMap, type Program, Slot } from "./program.js";

/** What one step takes while its map runs. */
const STEP_BYTES = 4096;

/** What is in a slot: something to call, a value, or both. */
interface Entry {
  readonly callee?: Callee;
  readonly value?: Awaited;
}

type Slots = ReadonlyMap<number, Entry>;

/** The steps that the running maps of each connection have taken. It holds nothing but their numbers. */
const stepsOn = new WeakMap<object, number>();

/** One run of a recorded map. Its calls are made in the order of a loop over the list. */
export class Replay {
  heldBytes = 0;
  hasOutcome = false;
  /** Once it has an outcome, resolves when its last call is over. */
  ended: Promise<unknown> = Promise.resolve();
  readonly #owned: Owned = [];
  readonly #running = new Set<CallPromise>();
  #steps = 0;
  #stopped: { reason: unknown } | undefined;

  /** `start` makes each call, and waits for any Awaited among its arguments. */
  constructor(
    private readonly context: Context,
    private readonly start: Steps["startCall"],
    private readonly options: CallSettings,
  ) {}

  /** `targets` have lanes of their own. `passed` hears when all calls have left those. */
  async run(
    { targets: indexes, list, body }: Program,
    targets: readonly Callee[],
    passed: () => void,
  ): Promise<unknown> {
    const slots = new Map(targets.map((callee, at) => [indexes[at], { callee }]));
    const issued = allOf(awaitedIn([list, body])).then(() => this.#map(list, body, slots, 1));
    const over = issued.catch(() => {}).then(() => Promise.all(targets.map(({ lane }) => lane?.tail)));
    void over.then(passed);
    try {
      const template = await issued;
      await allOf(awaitedIn(template));
      if (this.#stopped) throw this.#stopped.reason;
      return disposable(template, this.#owned);
    } catch (thrown) {
      throw this.#stopped ? this.#stopped.reason : thrown;
    } finally {
      // As in a loop, the calls that nothing waits for run on.
      this.hasOutcome = true;
      this.ended = over
        .then(() => Promise.allSettled([...this.#running].map((call) => call.unobservedPromise())))
        .then(this.#end);
    }
  }

  /** Makes no more calls, and cancels those that are running. */
  stop(reason: unknown): void {
    this.#stopped ??= { reason };
    for (const call of [...this.#running].reverse()) call.cancel(reason, true);
  }

  readonly #end = (): void => {
    const { activity } = this.context.scope;
    stepsOn.set(activity, (stepsOn.get(activity) ?? 0) - this.#steps);
    this.heldBytes = 0;
    disposeAll(this.#owned);
  };

  /** Makes the calls, and gives the result with an Awaited wherever one of them is to go. */
  async #map(list: unknown, body: Body, outer: Slots, depth: number): Promise<unknown> {
    const template = this.#bound(list, outer);
    await allOf(awaitedIn(template));
    const elements = filled(template, this.#owned);
    if (elements === undefined || elements === null) return elements;
    this.#count(0, Array.isArray(body?.steps) ? body.steps.length : 0);
    checkBody(body, depth);
    const results: unknown[] = [];
    for (const element of Array.isArray(elements) ? elements : [elements]) {
      this.#count(outer.size * 64);
      const slots = new Map(outer).set(body.element, { value: this.#known(element) });
      for (const step of body.steps) {
        if (!("body" in step)) slots.set(step.into, this.#call(step, slots));
        else slots.set(step.into, { value: await this.#nested(this.#map(step.list, step.body, slots, depth + 1)) });
      }
      results.push(this.#bound(body.result, slots));
      // The results that are ready are counted before more are asked for.
      await undefined;
    }
    return Array.isArray(elements) ? results : results[0];
  }

  async #nested(issued: Promise<unknown>): Promise<Awaited> {
    const value = new Awaited();
    this.#owned.push(value);
    const outcome = issued.then((template) => allOf(awaitedIn(template)).then(() => this.#sized(template)));
    value.follow(outcome);
    await issued.catch(() => {});
    this.#count(0);
    return value;
  }

  #call({ on, path, args: recorded, metadata }: CallStep, slots: Slots): Entry {
    const entry = slots.get(on);
    if (!entry) throw malformedMap();
    this.#count(path.length * 8);
    const args = this.#bound(recorded, slots);
    let { callee } = entry;
    let rest = path;
    if (!callee) {
      const { value } = entry;
      if (value?.state !== "fulfilled")
        throw new TypeError("The result of a nested mapRemote() has no members to use.");
      const found = follow(value.outcome, path, args !== undefined);
      if (!found.callee) return { value: this.#known(found.value) };
      callee = found.callee;
      rest = found.rest;
    }
    const options = { ...this.options, metadata: merge(this.options, { metadata }).metadata };
    const call = this.start({ callee, path: rest, args, options });
    this.#owned.push(call);
    const value = Awaited.ofCall(call, this.#owned);
    this.#running.add(call);
    whenSettled(call, () => {
      this.#running.delete(call);
      this.#take(value.bytes);
    });
    return { callee: call, value };
  }

  #known(outcome: unknown): Awaited {
    const value = new Awaited();
    this.#owned.push(value);
    value.fulfill(outcome);
    this.#count(value.bytes, 0);
    return value;
  }

  /** A copy of recorded data, with what is in each Slot now. */
  #bound<Value>(data: Value, slots: Slots): Value {
    const snapshot = new Snapshot((part) => {
      if (!(part instanceof Slot)) return ownCopy(part, this.#owned);
      const value = slots.get(part.index)?.value;
      if (!value) throw malformedMap();
      return value;
    });
    const copy = snapshot.of(data) as Value;
    this.#count(snapshot.bytes, 0);
    // Each use of a value makes one more copy of it.
    for (const value of awaitedIn(copy)) {
      this.#count(value.bytes, 0);
      if (value.state === "pending") void value.settled.then(() => this.#take(value.bytes));
    }
    return copy;
  }

  #sized(template: unknown): unknown {
    this.#count(0, 0);
    return filled(template, this.#owned);
  }

  /** Counts steps against the limits of the connection. Throws if the map has been stopped, for that or another cause. */
  #count(bytes: number, steps = 1): void {
    const { activity } = this.context.scope;
    const { maxCallsInFlight } = this.context.settings.limits;
    const taken = (stepsOn.get(activity) ?? 0) + steps;
    stepsOn.set(activity, taken);
    this.#steps += steps;
    if (taken + (activity.peer?.answers.size ?? 0) > maxCallsInFlight)
      this.#refuse("The count of elements and calls in mapRemote()", "maxCallsInFlight", maxCallsInFlight);
    this.#take(bytes + steps * STEP_BYTES);
    if (this.#stopped) throw this.#stopped.reason;
  }

  #take(bytes: number): void {
    if (this.#stopped) return;
    const account: Account | undefined = this.context.scope.activity.account;
    const { maxDecodedBytes } = this.context.settings.limits;
    if (this.heldBytes + bytes > maxDecodedBytes)
      this.#refuse("What mapRemote() holds", "maxDecodedBytes", maxDecodedBytes);
    else if (account && account.roomFor(bytes) < 0) this.stop(account.refusal());
    else {
      this.heldBytes += bytes;
      account?.grew(this, bytes);
    }
  }

  #refuse(what: string, limit: "maxCallsInFlight" | "maxDecodedBytes", value: number): void {
    if (this.#stopped) return;
    this.stop(Object.assign(new Error(overloaded(what, limit, value).message), { overloaded: true }));
  }
}

/** Follows `path` through data, as far as the first stub. */
function follow(root: unknown, path: Path, isCall: boolean): { value: unknown; callee?: Callee; rest: Path } {
  let value = root;
  for (let index = 0; ; index++) {
    const callee = stubOf(value) ?? (bindingOf(value) as Callee | undefined);
    if (callee && (isCall || index < path.length)) return { value, callee, rest: path.slice(index) };
    if (index === path.length) break;
    if (!isPlainObject(value) && !Array.isArray(value) && typeof value !== "string")
      throw new TypeError(`mapRemote() cannot read "${path.join(".")}" of an element: the path leaves its plain data.`);
    value = Object.getOwnPropertyDescriptor(value, path[index])?.value;
  }
  if (isCall)
    throw new TypeError(`"${path.join(".") || "(an element)"}" is not a stub, so mapRemote() cannot call it.`);
  return { value, rest: [] };
}

/** The finished result, which owns its stubs. */
function disposable(template: unknown, scratch: Owned): unknown {
  const owned: Owned = [];
  const result = new Snapshot((part) => ownCopy(part, owned)).of(filled(template, scratch));
  if (owned.length > 0 && typeof result === "object" && result)
    defineOwn(result, dispose, () => disposeAll(owned), false);
  return result;
}

/**
 * What stands for `callees` in a map that has its turn on them. Their targets are kept in `owned`, since a stub may be
 * disposed of as soon as the map is made.
 */
export function withOwnLanes(callees: readonly Callee[], owned: Owned): Callee[] {
  // Duplicates of a stub share their lane.
  const lanes = new Map(callees.map((callee) => [laneOf(callee), new Lane()]));
  return callees.map((callee) => Object.assign(standIn(callee, owned), { lane: lanes.get(laneOf(callee)) }));
}

function standIn(callee: Callee, owned: Owned): Callee {
  if (callee.startsSessions) return { lane: undefined, startsSessions: true, route: () => callee.route() };
  const route = callee.route();
  try {
    const stub = new StubReference(route.acquire(), route.context, "");
    owned.push(stub);
    return stub;
  } catch (thrown) {
    const acquire = (): never => {
      throw thrown;
    };
    return { lane: undefined, route: () => ({ context: route.context, acquire }) };
  }
}
