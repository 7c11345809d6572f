import { isRetryable, RpcError, type RpcErrorDetail } from "../../capnp/capability/error.js";
import { defineOwn, isError, typeName } from "../../clone/built-ins.js";
import { Tag } from "../../clone/tags.js";
import { decodeValue, type ExternalWriter, encodeValue, type ValueSettings } from "./codec.js";
import { createError, errorKeys, errorKind, writeError } from "./error.js";

/** The detail that holds the thrown value, serialized. */
const THROWN_VALUE = 0xe8027292171b1646n;
/** One byte: whether the thrower had enhanced errors. Newer releases read the value only if so. */
const IS_ENHANCED = 0xbdc917cdea1f7681n;

/** A reason repeats the message, and must not push the frame over a limit. */
const MAX_REASON_LENGTH = 64 * 1024;

const PREFIXES = /^(?:remote exception: |remote\.|broken\.[\w.]+; |expected .*?; )/;
const TUNNELED = /^jsg\.(?:DOMException\((.*?)\)|(\w+))(?:: |$)/;

/** Looking at a thrown value can run getters and proxy traps, which may throw in turn. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function describe(thrown: unknown): string {
  // A function's text is its source, and a stub's properties are remote.
  if (typeof thrown === "function") return "Error: A function was thrown.";
  if (!isError(thrown)) return `Error: ${String(thrown)}`;
  const name = String(thrown.name);
  const message = String(thrown.message);
  if (typeName(thrown) === "DOMException") return `DOMException(${name}): ${message}`;
  return errorKind(name) ? `${name}: ${message}` : `Error: ${name}: ${message}`;
}

/** Encodes each error in the value with only those of its properties that can be encoded. */
function encodeLeniently(thrown: unknown, settings: ValueSettings): Uint8Array {
  const isPlainError = (value: object): value is Error => isError(value) && typeName(value) !== "DOMException";
  // While one property is tried, the errors inside it count as encodable: each is pruned when its own turn comes.
  const shallow: ExternalWriter = {
    write(value, out) {
      if (isPlainError(value)) out.beginHostObject(0);
      return isPlainError(value);
    },
  };
  return encodeValue(thrown, settings, {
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

/** Turns what a method threw into the exception that a Worker would send. Never throws. */
export function toException(thrown: unknown, settings: ValueSettings): RpcError {
  const reason = attempt(() => describe(thrown)) ?? "Error: A value that has no text was thrown.";
  const has = (flag: string) =>
    attempt(() => typeof thrown === "object" && Reflect.get(thrown as object, flag)) === true;
  const data =
    settings.enhancedErrors &&
    (attempt(() => encodeValue(thrown, settings)) ?? attempt(() => encodeLeniently(thrown, settings)));
  const details: RpcErrorDetail[] = data
    ? [
        { detailId: THROWN_VALUE, data },
        { detailId: IS_ENHANCED, data: Uint8Array.of(1) },
      ]
    : [];
  const type = has("overloaded") ? "overloaded" : has("retryable") ? "disconnected" : "failed";
  return new RpcError(type, `remote.jsg.${reason.slice(0, MAX_REASON_LENGTH)}`, details);
}

/** The thrown value, unless it is in the legacy form, which keeps less of an error than the reason does. */
function enhancedValue({ details }: RpcError): Uint8Array | undefined {
  const find = (id: bigint) => details.find(({ detailId }) => detailId === id)?.data;
  const data = find(THROWN_VALUE);
  return find(IS_ENHANCED)?.[0] === 0 || data?.[2] === Tag.error ? undefined : data;
}

/** The one reader of an exception's text. `tunneled` is set if JavaScript threw it. */
function parse({ message: reason, remote }: RpcError) {
  for (let prefix = PREFIXES.exec(reason); prefix; prefix = PREFIXES.exec(reason)) {
    remote ||= prefix[0] === "remote.";
    reason = reason.slice(prefix[0].length);
  }
  return { reason, remote, tunneled: TUNNELED.exec(reason) };
}

/** Whether a call failed in the callee's JavaScript, rather than on its way there. */
export function wasThrown(exception: RpcError): boolean {
  return parse(exception).tunneled !== null;
}

/** Turns an exception into what the caller catches. Never throws. */
export function fromException(exception: RpcError, settings: ValueSettings): Error {
  const { reason, remote, tunneled } = parse(exception);
  const data = enhancedValue(exception);
  const sent = data && attempt(() => decodeValue(data, settings));
  let error: Error;
  // As in a Worker, a thrown object arrives as itself, and a thrown primitive as an Error with its text.
  if (typeof sent === "object" && sent !== null) error = sent as Error;
  else if (tunneled) {
    const [head, domName, name] = tunneled;
    const message = reason.slice(head.length);
    if (domName !== undefined) error = new DOMException(message, domName);
    else error = errorKind(name) ? createError(name, message) : new Error(reason.slice("jsg.".length));
  } else {
    error = new Error(exception.message.replace(/^(?:remote exception: |remote\.)+/, ""));
    if (exception.cause !== undefined) defineOwn(error, "cause", exception.cause, false);
  }
  if (remote) defineOwn(error, "remote", true);
  if (isRetryable(exception)) defineOwn(error, "retryable", true);
  if (exception.type === "overloaded") defineOwn(error, "overloaded", true);
  return error;
}
