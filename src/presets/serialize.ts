import { typeName } from "../clone/built-ins.js";
import { dataCloneError } from "../clone/errors.js";
import { keyCache } from "../clone/keys.js";
import type { HostWriter } from "../clone/serializer.js";
import { readHttpValue, writeHttpValue } from "../features/http/values/codec.js";
import { Registry } from "../features/value-types/registry.js";
import { refuseByName } from "../features/worker-values/names.js";
import { readR2, writeR2 } from "../features/worker-values/r2.js";
import type { ValueSteps } from "../jsrpc/jsvalue/codec.js";
import { decodeValue, encodeValue, STORED, type ValueSettings } from "../jsrpc/jsvalue/codec.js";
import { resolveTypes, type ValueType } from "../options/value-types.js";

/** Every value that travels whole. It is put together here, since the features themselves would bring the RPC code. */
export const ALL_VALUES: ValueSteps = {
  writeValue: (value, out) => writeHttpValue(value, out) || writeR2(value, out),
  readValue: (tag, input) => readHttpValue(tag, input) ?? readR2(tag, input),
  keyCache,
  refuseTag: refuseByName,
};

/** The options of {@link serialize} and {@link deserialize}. */
interface StorageOptions {
  /** The application's own types. */
  readonly types?: readonly ValueType[];
}

function settingsFor(options: StorageOptions | undefined): ValueSettings {
  // `values.map(serialize)` passes an index.
  const { types, ...others } = typeof options === "object" && options !== null ? options : ({} as StorageOptions);
  if (Object.keys(others).length > 0)
    throw new TypeError("The options of serialize() and deserialize() are { types }.");
  return { ...STORED, steps: { ...ALL_VALUES, types: new Registry(resolveTypes(types), true) } };
}

const NO_EXTERNALS: HostWriter = {
  write(value) {
    const type = typeof value === "function" ? "function or stub" : typeName(value);
    if (!/^(function or stub|ReadableStream|WritableStream|AbortSignal)$/.test(type)) return false;
    throw dataCloneError(`serialize() cannot store a live ${type}, which can only travel in an RPC call.`);
  },
};

/**
 * Turns a value into bytes, in the format that workerd uses for RPC. Every later release can read them.
 * Takes all that a call can carry except streams, signals, stubs and functions. Errors keep their stacks.
 *
 * @throws A `DataCloneError` for a value that cannot be stored, or a `RangeError` for one over a limit.
 */
export function serialize(value: unknown, options?: StorageOptions): Uint8Array<ArrayBuffer>;
/** Without options, it can be given to `map`. */
export function serialize(value: unknown): Uint8Array<ArrayBuffer>;
export function serialize(value: unknown, options?: StorageOptions): Uint8Array<ArrayBuffer> {
  return encodeValue(value, settingsFor(options), NO_EXTERNALS) as Uint8Array<ArrayBuffer>;
}

/**
 * Rebuilds a value from the bytes of {@link serialize}. The result shares no memory with them.
 *
 * @throws A `DataCloneError` for damaged bytes or a type that is not in `types`, or a `RangeError` for a value over a limit.
 */
export function deserialize(bytes: Uint8Array, options?: StorageOptions): unknown;
/** Without options, it can be given to `map`. */
export function deserialize(bytes: Uint8Array): unknown;
export function deserialize(bytes: Uint8Array, options?: StorageOptions): unknown {
  if (!ArrayBuffer.isView(bytes) || !(bytes instanceof Uint8Array || typeName(bytes) === "Uint8Array")) {
    throw new TypeError("deserialize() takes a Uint8Array, as serialize() returns.");
  }
  return decodeValue(bytes, settingsFor(options));
}
