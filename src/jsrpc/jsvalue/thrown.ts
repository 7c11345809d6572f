import { isRetryable, RpcError, type RpcErrorDetail } from "../../capnp/capability/error.js";
import { defineOwn, isError } from "../../clone/built-ins.js";
import { dataCloneError, isRefusal } from "../../clone/errors.js";
import type { HostWriter } from "../../clone/serializer.js";
import { Tag } from "../../clone/tags.js";
import { withoutFrames } from "../../platform/stacks.js";
import { decodeValue, encodeValue, type ValueSettings } from "./codec.js";
import { isDomException } from "./dom-exception.js";
import { createError, errorKeys, errorKind, writeError } from "./error.js";
import { attempt, isCopiedWhenThrown } from "./instances.js";

/** The detail that holds the thrown value, serialized. */
const THROWN_VALUE = 0xe8027292171b1646n;
/** One byte: whether the thrower had enhanced errors. Newer releases read the value only if so. */
const IS_ENHANCED = 0xbdc917cdea1f7681n;

/** A reason repeats the message, and must not push the frame over a limit. */
const MAX_REASON_LENGTH = 64 * 1024;

const PREFIXES = /^(?:remote exception: |remote\.|broken\.[\w.]+; |expected .*?; )/;
const TUNNELED = /^jsg\.(?:DOMException\((.*?)\)|(\w+))(?:: |$)/;

function describe(thrown: unknown): string {
  // A function's text is its source, and a stub's properties are remote.
  if (typeof thrown === "function") return "Error: A function was thrown.";
  if (!isError(thrown) && !isDomException(thrown)) return `Error: ${String(thrown)}`;
  const name = String(thrown.name);
  const message = String(thrown.message);
  if (isDomException(thrown)) return `DOMException(${name}): ${message}`;
  return errorKind(name) ? `${name}: ${message}` : `Error: ${name}: ${message}`;
}

/** Encodes each error in the value with only those of its properties that can be encoded. */
function encodeLeniently(thrown: unknown, settings: ValueSettings): Uint8Array {
  const isPlainError = (value: object): value is Error => isError(value) && !isDomException(value);
  // While one property is tried, the errors inside it count as encodable: each is pruned when its own turn comes.
  const shallow: HostWriter = {
    copies: isCopiedWhenThrown,
    write(value, out) {
      if (isPlainError(value)) out.beginHostObject(0);
      return isPlainError(value);
    },
  };
  return encodeValue(thrown, settings, {
    copies: isCopiedWhenThrown,
    write(value, out) {
      if (!isPlainError(value)) return false;
      const keys = errorKeys(value).filter((key) =>
        attempt(() => encodeValue(Reflect.get(value, key), settings, shallow)),
      );
      writeError(value, out, settings.sendStacks, keys);
      return true;
    },
  });
}

function encodeThrown(thrown: unknown, given: ValueSettings): Uint8Array | undefined {
  // Registering a type asks for it to arrive, whatever the flags say of other errors.
  const { types } = given.steps;
  const registered = attempt(() => typeof thrown === "object" && thrown && types?.typeOf(thrown));
  if (!registered && !given.enhancedErrors) return undefined;
  const settings = { ...given, enhancedErrors: true };
  const value = registered ? types?.wrapThrown(thrown as object) : thrown;
  const whole = attempt(() => encodeValue(value, settings, { write: () => false, copies: isCopiedWhenThrown }));
  return whole ?? encodeLeniently(value, settings);
}

/** Turns what a method threw into the exception that a Worker would send. Never throws. */
export function toException(thrown: unknown, settings: ValueSettings): RpcError {
  const reason = attempt(() => describe(thrown)) ?? "Error: A value that has no text was thrown.";
  const has = (flag: string) =>
    attempt(() => typeof thrown === "object" && Reflect.get(thrown as object, flag)) === true;
  const data = attempt(() => encodeThrown(thrown, settings));
  const details: RpcErrorDetail[] = data
    ? [
        { detailId: THROWN_VALUE, data },
        { detailId: IS_ENHANCED, data: Uint8Array.of(1) },
      ]
    : [];
  const type = has("overloaded") ? "overloaded" : has("retryable") ? "disconnected" : "failed";
  // A stack keeps alive the objects whose methods it names, and the peer chooses how long this is kept.
  return withoutFrames(() => new RpcError(type, `remote.jsg.${reason.slice(0, MAX_REASON_LENGTH)}`, details));
}

/** The thrown value, unless it is in the legacy form, which keeps less of an error than the reason does. */
function enhancedValue({ details }: RpcError): Uint8Array | undefined {
  const find = (id: bigint) => details.find(({ detailId }) => detailId === id)?.data;
  const data = find(THROWN_VALUE);
  return find(IS_ENHANCED)?.[0] === 0 || data?.[2] === Tag.error ? undefined : data;
}

/** The one reader of an exception's text. `tunneled` is set if JavaScript threw it. */
function parse(exception: RpcError) {
  let reason = exception.message;
  let thrownRemotely = false;
  let reset = false;
  for (let prefix = PREFIXES.exec(reason); prefix; prefix = PREFIXES.exec(reason)) {
    thrownRemotely ||= prefix[0] === "remote.";
    reset ||= prefix[0].startsWith("broken.");
    reason = reason.slice(prefix[0].length);
  }
  // A Worker does not call the reset of its own Durable Object remote.
  return { reason, reset, remote: thrownRemotely || (exception.remote && !reset), tunneled: TUNNELED.exec(reason) };
}

/** Whether a call failed in the callee's JavaScript, rather than on its way there. */
export function wasThrown(exception: RpcError): boolean {
  return parse(exception).tunneled !== null;
}

/** What the text alone tells of the error. */
function fromReason(exception: RpcError): Error {
  const { reason, tunneled } = parse(exception);
  if (tunneled) {
    const [head, domName, name] = tunneled;
    const message = reason.slice(head.length);
    if (domName !== undefined) return new DOMException(message, domName);
    return errorKind(name) ? createError(name, message) : new Error(reason.slice("jsg.".length));
  }
  const error = new Error(exception.message.replace(/^(?:remote exception: |remote\.)+/, ""));
  if (exception.cause !== undefined) defineOwn(error, "cause", exception.cause, false);
  // Those of a WebSocket's close.
  const { code, reason: why } = Object(exception.cause);
  return typeof why === "string" ? Object.assign(error, { code, reason: why }) : error;
}

function decodeThrown(exception: RpcError, settings: ValueSettings): Error {
  const data = enhancedValue(exception);
  try {
    const decoded = data && decodeValue(data, settings);
    const sent = settings.steps.types?.unwrapThrown(decoded) ?? decoded;
    // As in a Worker, a thrown object arrives as itself, and a thrown primitive as an Error with its text.
    if (typeof sent === "object" && sent !== null) return sent as Error;
  } catch (thrown) {
    if (isRefusal(thrown)) {
      const cause = fromReason(exception);
      return dataCloneError(`${(thrown as Error).message} It is in what the call threw: ${cause.message}`, cause);
    }
  }
  return fromReason(exception);
}

/** Turns an exception into what the caller catches. Never throws. */
export function fromException(exception: RpcError, settings: ValueSettings): Error {
  const { remote, reset } = parse(exception);
  const error = decodeThrown(exception, settings);
  const retryable = isRetryable(exception);
  // A connection may have been ended for it.
  const overloaded =
    exception.type === "overloaded" || (exception.cause as RpcError | undefined)?.type === "overloaded";
  const flags = { remote, retryable, overloaded, durableObjectReset: reset };
  // A registered type may have frozen it.
  for (const [flag, isSet] of Object.entries(flags)) if (isSet) attempt(() => defineOwn(error, flag, true));
  return error;
}
