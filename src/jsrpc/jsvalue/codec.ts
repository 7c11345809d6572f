import { isError } from "../../clone/built-ins.js";
import { Deserializer, type HostReader } from "../../clone/deserializer.js";
import { malformed } from "../../clone/errors.js";
import type { Extensions, Types } from "../../clone/extensions.js";
import type { WritingRules } from "../../clone/serializer.js";
import { type HostWriter, Serializer } from "../../clone/serializer.js";
import type { CloneLimits } from "../../options/value-limits.js";
import { DEFAULT_CLONE_LIMITS } from "../../options/value-limits.js";
import type { ValueType } from "../../options/value-types.js";
import { isDomException, readDomException, readFullDomException, writeDomException } from "./dom-exception.js";
import { readError, writeError } from "./error.js";
import { HostTag } from "./tags.js";

/** Values that travel whole, within the bytes, and so can also be stored or thrown. */
export interface ValueSteps extends Extensions {
  /** Is offered each instance of a class. False if it is not this step's to write. */
  writeValue(value: object, out: Serializer): boolean;
  /** Undefined for a tag that is not this step's to read. */
  readValue(tag: number, input: Deserializer): object | undefined;
  /** May throw a better error for a tag that nothing has read than that it is unknown. */
  refuseTag?(tag: number): undefined;
  readonly types?: OwnTypes;
}

/** The application's own types, for all that looks into a value. */
export interface OwnTypes extends Types {
  /** The data that stands for `value`. */
  dataOf(value: object, type: ValueType): unknown;
  /** What is sent for a thrown value of one of these types. */
  wrapThrown(thrown: object): unknown;
  unwrapThrown(sent: unknown): unknown;
  /** Copies of those `parts` that are of these types, by original, if they can be made. */
  remake(parts: readonly unknown[], steps: ValueSteps): Map<unknown, unknown> | undefined;
}

export const NO_VALUE_STEPS: ValueSteps = {
  writeValue: () => false,
  readValue: () => undefined,
};

export interface ValueSettings extends WritingRules {
  /** Whether errors travel with their name and own properties, as under `enhanced_error_serialization`. */
  readonly enhancedErrors: boolean;
  readonly sendStacks: boolean;
  readonly limits: CloneLimits;
  readonly steps: ValueSteps;
}

/** How a value is written that may be read by any later release, with whatever options. */
export const STORED = { enhancedErrors: true, sendStacks: true, limits: DEFAULT_CLONE_LIMITS, stored: true };

class Writer implements HostWriter {
  constructor(
    readonly settings: ValueSettings,
    readonly externals: HostWriter | undefined,
  ) {}

  write(value: object, out: Serializer): boolean {
    if (this.externals?.write(value, out)) return true;
    if (typeof value === "function") return false;
    const { enhancedErrors, sendStacks, steps } = this.settings;
    if (isDomException(value)) writeDomException(value, out, sendStacks);
    else if (enhancedErrors && isError(value)) writeError(value, out, sendStacks);
    else return steps.writeValue(value, out);
    return true;
  }

  get isEnvelope(): boolean | undefined {
    return this.externals?.isEnvelope;
  }

  copies(instance: object): boolean {
    return this.externals?.copies?.(instance) === true;
  }
}

export class Reader implements HostReader {
  constructor(
    readonly settings: ValueSettings,
    readonly externals: HostReader | undefined,
  ) {}

  read(tag: number, input: Deserializer): object | undefined {
    return this.#readWhole(tag, input) ?? this.externals?.read(tag, input) ?? this.settings.steps.refuseTag?.(tag);
  }

  #readWhole(tag: number, input: Deserializer): object | undefined {
    try {
      if (tag === HostTag.error) return readError(input);
      if (tag === HostTag.domException) return readDomException(input);
      if (tag === HostTag.fullDomException || tag === HostTag.quotaExceededError)
        return readFullDomException(input, tag);
      return this.settings.steps.readValue(tag, input);
    } catch (thrown) {
      // The runtime's constructors refuse a bad header, URL or status with errors of their own.
      const { name, message } = thrown as Error;
      const isOurs = name === "DataCloneError" || /\bmax[A-Z]|autogates/.test(message);
      throw isOurs ? thrown : malformed(message.replace(/\.$/, ""));
    }
  }
}

/**
 * `externals` is offered each function and instance first. The result may be a view into a shared slab, which is
 * never overwritten.
 */
export function encodeValue(value: unknown, settings: ValueSettings, externals?: HostWriter): Uint8Array {
  return Serializer.serialize(value, settings.limits, new Writer(settings, externals), settings, settings.steps);
}

export function decodeValue(bytes: Uint8Array, settings: ValueSettings, externals?: HostReader): unknown {
  return Deserializer.deserialize(bytes, settings.limits, new Reader(settings, externals), settings.steps);
}
