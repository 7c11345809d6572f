import type { RpcError } from "../../capnp/capability/error.js";
import type { JsValue } from "../../generated/js-rpc.js";
import type { Settings } from "../feature.js";
import { decodeValue, encodeValue } from "./codec.js";
import { fromException, toException, wasThrown } from "./thrown.js";

/** The codec of one end for thrown errors, and for the reasons of aborts and cancellations. These carry no externals. */
export interface Reasons {
  /** Never throws: a reason that cannot be encoded goes as an error that says so. */
  encode(reason: unknown): JsValue.Init;
  /** Never throws: a reason that cannot be decoded gives the error that says why. */
  decode(reason: JsValue): unknown;
  /** Passes `thrown` through `errorToSend`, unless that has been done or it stays here. `encode` never does. */
  toException(thrown: unknown, asItIs?: boolean): RpcError;
  fromException(exception: RpcError): Error;
  /** Whether a call failed in the callee's JavaScript, rather than on its way there. */
  wasThrown(exception: RpcError): boolean;
}

export function reasonsFor(settings: Settings): Reasons {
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
    toException: (thrown, asItIs) => toException(asItIs ? thrown : settings.steps.errorToSend(thrown), settings),
    fromException: (exception) => fromException(exception, settings),
    wasThrown,
  };
}
