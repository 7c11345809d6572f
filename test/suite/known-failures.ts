import { dualGateOff, dualGateOn, type Release, releases, sink } from "../support/releases.js";
import type { Traits } from "./pairing.js";
import { cases } from "./run.js";

interface KnownFailure {
  name: string;
  releases: Release[];
  as: "caller" | "callee" | "either";
  /** Set when the release fails only with the old compatibility flags. */
  oldFlagsOnly?: true;
  /** Set when it also depends on the other end. */
  only?: (caller: Traits, callee: Traits) => boolean;
  reason: string;
}

const older = [sink, dualGateOff, dualGateOn];
const quietResult = "cancelling a result whose source has gone quiet reaches it with the reason";
const quietArgument = "cancelling an argument whose source has gone quiet reaches it with the reason";

/** What workerd itself fails. Each of these still runs, and fails the run once it passes. */
const knownFailures: KnownFailure[] = [
  {
    name: "ctx.abort rejects the session's calls with its reason, and breaks its stubs",
    releases: older,
    as: "callee",
    reason: "there is no ctx.abort",
  },
  {
    name: "a redirect gets the body as it was when fetch was called",
    releases: [sink],
    as: "caller",
    reason: "a buffer is not copied",
  },
  { name: "a Blob keeps its type and bytes", releases: older, as: "either", reason: "Blob cannot be serialized" },
  {
    name: "the refusal of a class instance gives the path to it",
    releases,
    as: "caller",
    reason: "the error names the class alone",
  },
  {
    name: "the refusal of an oversized value advises a stream",
    releases,
    as: "caller",
    reason: "the error gives no advice",
  },
  {
    name: "the disposer runs for the last stub of a session too",
    releases,
    as: "callee",
    reason: "the session ends before the disposer runs",
  },
  {
    name: "the error of a callback used too late names dup()",
    releases,
    as: "callee",
    reason: "the error names no remedy",
  },
  {
    name: "cancelling a result stops its source",
    releases: older,
    as: "callee",
    reason: "the source's cancel() is never called",
  },
  {
    name: "cancelling an argument stops its source",
    releases: older,
    as: "caller",
    reason: "the source's cancel() is never called",
  },
  { name: quietResult, releases: older, as: "either", reason: "there is no StreamCanceler" },
  { name: quietArgument, releases: older, as: "either", reason: "there is no StreamCanceler" },
  { name: quietResult, releases, as: "caller", oldFlagsOnly: true, reason: "the reason is lost" },
  { name: quietArgument, releases, as: "callee", oldFlagsOnly: true, reason: "the reason is lost" },
  {
    name: "a stream of objects fails, and never looks like a complete stream",
    releases: [sink, dualGateOff],
    as: "caller",
    reason: "by StreamSink, a source that fails at once leaves its reader waiting",
  },
  {
    name: "the failure of a stream of objects says that streams carry bytes",
    releases,
    as: "either",
    only: (caller) => caller.runtime === "workerd",
    reason: "the reader is told of a premature disconnection, or of nothing",
  },
  {
    name: "the callee knows an argument's declared length",
    releases: [dualGateOn],
    as: "callee",
    reason: "a pushed stream loses its length",
  },
  {
    name: "the caller knows a result's declared length, also after an echo",
    releases: [dualGateOn],
    as: "caller",
    reason: "a pushed stream loses its length",
  },
  {
    name: "a listener added with addEventListener hears the abort once",
    releases: older,
    as: "callee",
    reason: "a received signal fires only onabort",
  },
  {
    name: "the callee's stack stays with the callee",
    releases,
    as: "callee",
    only: (caller, callee) => caller.runtime === "node" && callee.enhancedErrors,
    reason: "it sends its stacks, which a Worker discards and Node shows",
  },
  {
    name: "a redirect gets the body again, unless that was a stream",
    releases: older,
    as: "caller",
    reason: "a Request that is given as the init counts as a stream",
  },
  {
    name: "a response body that fails part way never passes for a whole one",
    releases: older,
    as: "callee",
    reason: "over plain HTTP it ends the body as if it were whole",
  },
  {
    name: "an abort reaches a third party",
    releases: older,
    as: "callee",
    reason: "a received signal that is sent on never aborts",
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
