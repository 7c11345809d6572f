import { dualGateOff, dualGateOn, type Release, releases, sink } from "../support/releases.js";
import type { Traits } from "./pairing.js";
import { cases } from "./run.js";

/** How a case goes wrong in a pairing. Any other outcome fails the run. */
export type KnownFailure = { reason: string } & (
  | {
      error: RegExp;
      /** Set when it breaks the connection, so that the next case needs a new start. */
      disconnects?: true;
    }
  // The name that the case gives to the wait, by `until` or `waitFor`, that never ends.
  | { hangsUntil: string }
);

interface Where {
  name: string;
  releases: Release[];
  as: "caller" | "callee" | "either";
  /** Set when the release fails only with the old compatibility flags. */
  oldFlagsOnly?: true;
  /** Set when it also depends on the other end. */
  only?: (caller: Traits, callee: Traits) => boolean;
}

const older = [sink, dualGateOff, dualGateOn];
const quietResult = "cancelling a result whose source has gone quiet reaches it with the reason";
const quietArgument = "cancelling an argument whose source has gone quiet reaches it with the reason";

const objectsAdvice = "the failure of a stream of objects says that streams carry bytes";
const blob = "a Blob keeps its type and bytes";

const SOURCE_CANCELLED = "the source is cancelled";
const LENGTH_LOST = /\+ +(\{ )?length: null/;
/** The reason is missing, or is workerd's own. */
export const REASON_LOST = /[+-] +(undefined|ReadableStream sent over RPC was canceled.*)\n[+-] +'?enough/;

/** What workerd itself fails. Each of these still runs. Where several fit a pairing, the first counts. */
const knownFailures: (Where & KnownFailure)[] = [
  {
    name: "ctx.abort rejects the session's calls with its reason, and breaks its stubs",
    releases: older,
    as: "callee",
    reason: "there is no ctx.abort",
    error: /\.abort is not a function/,
  },
  {
    name: "a redirect gets the body as it was when fetch was called",
    releases: [sink],
    as: "caller",
    reason: "a buffer is not copied",
    error: /\+ \[ 'xxx', 'a=1' \]/,
  },
  {
    name: blob,
    releases: older,
    as: "caller",
    reason: "Blob cannot be serialized",
    error: /Could not serialize object of type "Blob"/,
  },
  {
    name: blob,
    releases: older,
    as: "callee",
    reason: "Blob cannot be deserialized",
    error: /^internal error; reference/,
  },
  {
    name: "the refusal of a class instance gives the path to it",
    releases,
    as: "caller",
    reason: "the error names the class alone",
    error: /actual: "Could not serialize object of type "Point"\. This type does not support serialization\."/,
  },
  {
    name: "the refusal of an oversized value advises a stream",
    releases,
    as: "caller",
    reason: "the error gives no advice",
    error: /actual: "Serialized RPC arguments or return values are limited to 32MiB/,
  },
  {
    name: "the disposer runs for the last stub of a session too",
    releases,
    as: "callee",
    reason: "the session ends before the disposer runs",
    hangsUntil: "the target is disposed",
  },
  {
    name: "the error of a callback used too late names dup()",
    releases,
    as: "callee",
    reason: "the error names no remedy",
    error: /RPC stub used after being disposed\.['"]/,
  },
  {
    name: "cancelling a result stops its source",
    releases: older,
    as: "callee",
    reason: "the source's cancel() is never called",
    hangsUntil: SOURCE_CANCELLED,
  },
  {
    name: "cancelling an argument stops its source",
    releases: older,
    as: "caller",
    reason: "the source's cancel() is never called",
    hangsUntil: SOURCE_CANCELLED,
  },
  {
    name: quietResult,
    releases: older,
    as: "either",
    reason: "there is no StreamCanceler",
    hangsUntil: SOURCE_CANCELLED,
  },
  {
    name: quietArgument,
    releases: older,
    as: "caller",
    reason: "there is no StreamCanceler",
    hangsUntil: SOURCE_CANCELLED,
  },
  {
    name: quietArgument,
    releases: older,
    as: "callee",
    reason: "there is no StreamCanceler, so the source is cancelled only by the end of the request",
    error: /\+ "The Workers runtime canceled this request.*\n- 'enough'/,
  },
  { name: quietResult, releases, as: "caller", oldFlagsOnly: true, reason: "the reason is lost", error: REASON_LOST },
  { name: quietArgument, releases, as: "callee", oldFlagsOnly: true, reason: "the reason is lost", error: REASON_LOST },
  {
    name: "a stream of objects fails, and never looks like a complete stream",
    releases: [sink, dualGateOff],
    as: "caller",
    reason: "by StreamSink, a source that fails at once leaves its reader waiting",
    hangsUntil: "the call fails",
  },
  {
    name: objectsAdvice,
    releases: [sink, dualGateOff],
    as: "caller",
    reason: "by StreamSink, the reader is told nothing",
    hangsUntil: "the call fails",
  },
  {
    name: objectsAdvice,
    releases,
    as: "caller",
    reason: "the reader is told of a premature disconnection",
    error: /ReadableStream received over RPC disconnected prematurely/,
  },
  {
    name: "the callee knows an argument's declared length",
    releases: [dualGateOn],
    as: "callee",
    reason: "a pushed stream loses its length",
    error: LENGTH_LOST,
  },
  {
    name: "the caller knows a result's declared length, also after an echo",
    releases: [dualGateOn],
    as: "caller",
    reason: "a pushed stream loses its length",
    error: LENGTH_LOST,
  },
  {
    name: "a listener added with addEventListener hears the abort once",
    releases: older,
    as: "callee",
    reason: "a received signal fires only onabort",
    error: /\b0 !== 1\b|- +0\n\+ +1\b/,
  },
  {
    name: "the callee's stack stays with the callee",
    releases,
    as: "callee",
    only: (caller, callee) => caller.runtime === "node" && callee.enhancedErrors,
    reason: "it sends its stacks, which a Worker discards and Node shows",
    error: /expected to not match.*at Service\.failWith/s,
  },
  {
    name: "a redirect gets the body again, unless that was a stream",
    releases: older,
    as: "caller",
    reason: "a Request that is given as the init counts as a stream",
    error: /A request with a one-time-use body/,
  },
  {
    name: "a response body that fails part way never passes for a whole one",
    releases: older,
    as: "callee",
    reason: "over plain HTTP it ends the body as if it were whole",
    error: /expected a rejection/,
  },
  {
    name: "an abort reaches a third party",
    releases: older,
    as: "callee",
    reason: "a received signal that is sent on never aborts",
    hangsUntil: "the signal aborts",
  },
];

for (const { name } of knownFailures) {
  if (!(name in cases)) throw new Error(`A known failure names no case: "${name}".`);
}

export function knownFailure(name: string, caller: Traits, callee: Traits): KnownFailure | undefined {
  return knownFailures.find((known) => {
    const ends = { caller: [caller], callee: [callee], either: [caller, callee] }[known.as];
    const fails = (end: Traits) =>
      known.releases.some((release) => release.name === end.release) && !(known.oldFlagsOnly && end.enhancedErrors);
    if (known.only && !known.only(caller, callee)) return false;
    return known.name === name && ends.some(fails);
  });
}
