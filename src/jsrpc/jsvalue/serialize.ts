import { typeName } from "../../clone/built-ins.js";
import { dataCloneError } from "../../clone/errors.js";
import { DEFAULT_CLONE_LIMITS } from "../../options/value-limits.js";
import { decodeValue, type ExternalWriter, encodeValue, type ValueSettings } from "./codec.js";

const STORED: ValueSettings = { enhancedErrors: true, sendStacks: true, limits: DEFAULT_CLONE_LIMITS };

const NO_EXTERNALS: ExternalWriter = {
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
export function serialize(value: unknown): Uint8Array<ArrayBuffer> {
  return encodeValue(value, STORED, NO_EXTERNALS).slice();
}

/**
 * Rebuilds a value from the bytes of {@link serialize}. The result shares no memory with them.
 *
 * @throws A `DataCloneError` for damaged bytes, or a `RangeError` for a value over a limit.
 */
export function deserialize(bytes: Uint8Array): unknown {
  if (!ArrayBuffer.isView(bytes) || typeName(bytes) !== "Uint8Array") {
    throw new TypeError("deserialize() takes a Uint8Array, as serialize() returns.");
  }
  return decodeValue(bytes, STORED);
}
