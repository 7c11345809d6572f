import { Client } from "../../capnp/capability/client.js";
import type { HostWriter, Serializer } from "../../clone/serializer.js";
import type { External, JsValue } from "../../generated/js-rpc.js";
import { overLimit } from "../../options/wire-limits.js";
import { dispose } from "../../platform/dispose.js";
import type { Context } from "../context.js";
import { encodeValue } from "./codec.js";
import { instancesIn } from "./contents.js";
import type { Exchange } from "./exchange.js";
import type { OutgoingExternal } from "./external-type.js";
import { HostTag } from "./tags.js";

/** Decides what travels as a stub in one value, and who owns it afterwards. */
export interface StubWriter {
  readonly context: Context;
  /** Whether the value is a result, which the sender gives away whether or not it can be sent. */
  readonly handsOver: boolean;
  /** Undefined unless `value` travels as a stub. */
  external(value: object): OutgoingExternal | undefined;
  /** For a value that is no target, and travels as the stub of one that `create` makes. */
  surrogate(value: object, create: () => Surrogate): OutgoingExternal;
}

/** A target that stands for a value. */
export interface Surrogate {
  readonly target: object;
  /** For a second sending of the value: true if this target will do, and false if it takes a new one. May throw. */
  isReusable(): boolean;
}

const NONE: readonly OutgoingExternal[] = [];

/**
 * A value on its way out. Serializing runs the application's getters and may fail, so it only notes the externals;
 * `send` then takes them all, and runs nothing that could make another call in between.
 */
export class OutgoingValue implements HostWriter {
  readonly bytes: Uint8Array;
  /** Set if `bytes` have gaps until it resolves. */
  readonly ready: Promise<unknown> | undefined;
  #gaps: ((bytes: Uint8Array) => Promise<void>)[] | undefined = undefined;
  #externals: OutgoingExternal[] | undefined;
  /** What the externals stand for. */
  #noted: object[] | undefined;

  constructor(
    value: unknown,
    readonly stubs: StubWriter,
    readonly isEnvelope = false,
  ) {
    try {
      const { settings } = stubs.context;
      this.bytes = (settings.steps.encodeValue ?? encodeValue)(value, settings, this);
    } catch (thrown) {
      this.abandon();
      // Serializing stops at the first fault, but what lies beyond that was given away too.
      abandonValue(value, stubs, new Set(this.#noted));
      throw thrown;
    }
    this.ready = this.#gaps && this.#fillGaps(this.#gaps);
  }

  get externals(): readonly OutgoingExternal[] {
    return this.#externals ?? NONE;
  }

  write(value: object, out: Serializer): boolean {
    const stub = this.stubs.external(value);
    if (!stub) return typeof value === "object" && this.stubs.context.settings.steps.writeExternal(value, out, this);
    out.beginHostObject(HostTag.stub);
    return this.add(value, stub);
  }

  /** Notes the external, if any, that `value` has just been written with. */
  add(value: object, external: OutgoingExternal | undefined): true {
    if (!external) return true;
    this.#noted ??= [];
    this.#noted.push(value);
    this.#externals ??= [];
    const { maxExternals } = this.stubs.context.settings.limits;
    if (this.#externals.push(external) > maxExternals) throw tooManyExternals(maxExternals);
    return true;
  }

  /** For a part whose bytes cannot be had at once. `fill` puts them in the room that was left for them. */
  fillLater(fill: (bytes: Uint8Array) => Promise<void>): void {
    this.#gaps ??= [];
    this.#gaps.push(fill);
  }

  async #fillGaps(gaps: readonly ((bytes: Uint8Array) => Promise<void>)[]): Promise<void> {
    for (const fill of gaps) await fill(this.bytes);
  }

  /** Clients in the result are handed over. */
  send(exchange: Exchange, context: Context): JsValue.Init {
    if (!this.#externals) return { v8Serialized: this.bytes, externals: undefined };
    const externals: External.Init[] = [];
    try {
      for (const external of this.#externals) externals.push(external.send(externals.length, exchange, context));
    } catch (thrown) {
      for (const [index, external] of this.#externals.entries()) {
        if (index < externals.length) external.undelivered?.(thrown as Error);
        else external.abandon?.();
      }
      releaseClients(externals);
      throw thrown;
    }
    return { v8Serialized: this.bytes, externals };
  }

  abandon(): void {
    for (const external of this.externals) external.abandon?.();
  }
}

/** Lets go of what was given away in a value that will never be sent, but for the parts in `except`. */
export function abandonValue(value: unknown, stubs: StubWriter, except?: ReadonlySet<object>): void {
  try {
    for (const instance of instancesIn(value, stubs.context.settings.steps.types))
      if (!except?.has(instance)) abandonInstance(instance, stubs);
  } catch {
    // A proxy refused to be looked at. The call is already failing, with the first fault.
  }
}

function abandonInstance(instance: object, stubs: StubWriter): void {
  try {
    const stub = stubs.external(instance);
    if (stub) stub.abandon?.();
    else if (typeof instance === "object") stubs.context.settings.steps.abandonExternal(instance, stubs);
  } catch {
    // It could not have been sent, so it was never given away.
  }
}

export function tooManyExternals(limit: number): RangeError {
  return new RangeError(overLimit("The count of stubs, streams and signals in a value", "maxExternals", limit));
}

/** Releases the clients in what `send` gave. */
export function releaseClients(externals: readonly External.Init[] | undefined): void {
  const release = (part: unknown): void => {
    if (part instanceof Client) part[dispose]();
    else if (typeof part === "object" && part && !ArrayBuffer.isView(part)) Object.values(part).forEach(release);
  };
  release(externals);
}
