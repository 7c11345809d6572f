import { decodeValue, encodeValue } from "../../../src/jsrpc/jsvalue/codec.js";
import { HostTag } from "../../../src/jsrpc/jsvalue/tags.js";
import { DEFAULT_CLONE_LIMITS } from "../../../src/options/value-limits.js";
import { ALL_VALUES } from "../../../src/presets/serialize.js";

export const enhanced = { enhancedErrors: true, sendStacks: false, limits: DEFAULT_CLONE_LIMITS, steps: ALL_VALUES };
export const legacy = { ...enhanced, enhancedErrors: false };

/** Hands streams and signals from the writer to the reader as they are. */
export function passThrough() {
  const queue = [];
  return {
    queue,
    write(value, out) {
      if (!(value instanceof ReadableStream || value instanceof AbortSignal)) return false;
      out.beginHostObject(value instanceof AbortSignal ? HostTag.abortSignal : HostTag.readableStream);
      queue.push(value);
      return true;
    },
    read: () => queue.shift(),
  };
}

export function send(value, settings = enhanced) {
  const externals = passThrough();
  return decodeValue(encodeValue(value, settings, externals), settings, externals);
}
