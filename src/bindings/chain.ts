import { ignore } from "../capnp/capability/capability.js";
import { typeName } from "../clone/built-ins.js";
import { instancesIn } from "../jsrpc/jsvalue/contents.js";
import { whenCollected } from "../platform/collected.js";
import { dispose } from "../platform/dispose.js";
import type { Channel } from "./api.js";
import { asData } from "./arguments.js";
import { named, resultOf } from "./outcomes.js";
import type { ApiHandle, LinkResult, Step } from "./protocol.js";

// Only the Worker knows whether a method is synchronous, and what it gives. So each call leaves at once, the gateway
// keeps its result, and further calls name that result without waiting for it.

/** The call behind each promise and each kept result that the application holds. */
export const chainedCalls = new WeakMap<object, ChainedCall>();

/** Where the gateway keeps a result. It must not lead to its call, which is collected first. */
class Place {
  static #lastId = 0;
  static readonly #forgotten = new WeakMap<ApiHandle, number[]>();
  readonly id = ++Place.#lastId;
  /** Ends the hold on the handle, if there is one. */
  unpin: (() => void) | undefined;
  /** A result that the application has not taken, and so cannot dispose of. */
  untaken: unknown;

  constructor(readonly handle: ApiHandle) {}

  /** The ids to tell the gateway of, with the next call. */
  static forgottenIn(handle: ApiHandle): number[] {
    if (!Place.#forgotten.has(handle)) Place.#forgotten.set(handle, []);
    return Place.#forgotten.get(handle) as number[];
  }

  forget(): void {
    Place.forgottenIn(this.handle).push(this.id);
  }

  pin(channel: Channel): void {
    if (!this.unpin) channel.lease.holdUntil(new Promise<void>((resolve) => (this.unpin = resolve)));
  }

  collected(): void {
    this.forget();
    this.unpin?.();
    if (typeof this.untaken === "function") (this.untaken as Partial<Disposable>)[dispose]?.();
  }
}

/** One call on a binding, or on the result of another. */
export class ChainedCall {
  readonly outcome: Promise<LinkResult>;
  /** Set once the result has come, if it could travel. */
  arrived: { value: unknown } | undefined;
  readonly #steps: readonly Step[];
  /** The calls whose results are among the arguments, by position. */
  readonly #inputs: [number, ChainedCall][] = [];
  #place: Place | undefined;
  #isHeard = false;
  /** The outcome, once it has rejected. Such a call may have had effects, so it is never made again. */
  #failure: Promise<LinkResult> | undefined;
  /** Whether making the call again gives as good a result. Then an idle chain holds nothing, and outlives a reload. */
  #isRepeatable = true;

  constructor(
    private readonly channel: Channel,
    private readonly parent: ChainedCall | undefined,
    steps: readonly Step[],
    /** What warnings call it. */
    readonly path = steps.map(([name]) => name),
  ) {
    const [name, given] = steps.at(-1) as Step;
    const args = given?.map((arg, position) => {
      const input = chainedCalls.get(arg as object);
      if (input?.channel !== channel) return asData(arg);
      this.#inputs.push([position, input]);
      return undefined;
    });
    this.#steps = [...steps.slice(0, -1), [name, args]];
    const sent = this.#send();
    this.outcome = sent.then((result) => this.#note(result));
    const settled = this.outcome.then(ignore, (cause) => {
      this.#failure = this.outcome;
      if (!this.#isHeard) channel.warn(name, cause);
    });
    channel.lease.holdUntil(settled);
  }

  /** A call on the result of this one, which fails if this one does. */
  extend(steps: readonly Step[], path?: string[]): ChainedCall {
    return new ChainedCall(this.channel, this, steps, path);
  }

  /** The outcome, for the application. */
  async take(): Promise<LinkResult> {
    this.#isHeard = true;
    const result = await this.outcome;
    if (this.#place) this.#place.untaken = undefined;
    return result;
  }

  async #send(): Promise<LinkResult> {
    for (const source of this.#sources()) if (source.#failure) return await source.#failure;
    const handle = this.channel.lease.use();
    const from = this.parent ? this.parent.#idIn(handle) : undefined;
    const results = this.#inputs.map(([position, input]) => [position, input.#idIn(handle)] as const);
    const place = new Place(handle);
    this.#place = place;
    whenCollected(this, place);
    const link = { id: place.id, from, steps: this.#steps, results, forget: Place.forgottenIn(handle).splice(0) };
    return await resultOf(named(this.path, handle.extend(link)));
  }

  #idIn(handle: ApiHandle): number {
    this.#isHeard = true;
    if (this.#place?.handle !== handle && this.#isRepeatable) this.#send().catch(ignore);
    return this.#place?.id ?? 0;
  }

  #note(result: LinkResult): LinkResult {
    const place = this.#place as Place;
    // A synchronous method that gave nothing new may have changed its object, as a builder's do.
    if (this.parent && result.isSync && !("kept" in result && result.isNew)) this.parent.#pin();
    if ("value" in result) {
      this.arrived = result;
      this.#isRepeatable = false;
      place.untaken = result.value;
      place.forget();
      return result;
    }
    const usesUp = [...instancesIn(this.#steps)].some((part) => /Stream$|^(Request|Response)$/.test(typeName(part)));
    if (!result.isSync || usesUp || this.#sources().some((source) => !source.#isRepeatable)) this.#pin();
    return result;
  }

  #sources(): ChainedCall[] {
    return [...(this.parent ? [this.parent] : []), ...this.#inputs.map(([, input]) => input)];
  }

  #pin(): void {
    this.#isRepeatable = false;
    this.#place?.pin(this.channel);
  }
}
