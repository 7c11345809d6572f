import type { Reasons } from "../externals/context.js";
import { decodeValue, encodeValue, type ValueSettings } from "./codec.js";
import { fromException, toException, wasThrown } from "./thrown.js";

/** The codec for abort reasons, cancel reasons and the errors of streams. These carry no externals. */
export function reasonsFor(settings: ValueSettings): Reasons {
  return {
    encode(reason) {
      try {
        return { v8Serialized: encodeValue(reason, settings) };
      } catch {
        // The abort matters more than its reason, so what can be said of that goes instead.
        const standIn = fromException(toException(reason, settings), settings);
        return {
          v8Serialized: encodeValue(standIn, { ...settings, limits: { ...settings.limits, maxValueBytes: Infinity } }),
        };
      }
    },
    decode({ v8Serialized }) {
      try {
        return v8Serialized.length > 0 ? decodeValue(v8Serialized, settings) : undefined;
      } catch (thrown) {
        return thrown;
      }
    },
    toException: (thrown) => toException(thrown, settings),
    fromException: (exception) => fromException(exception, settings),
    wasThrown,
  };
}
