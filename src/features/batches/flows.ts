import { dataCloneError } from "../../clone/errors.js";
import type { Context } from "../../jsrpc/context.js";
import type { Steps } from "../../jsrpc/feature.js";
import { isStream } from "../../platform/web-streams.js";
import { isIterable } from "../iterables/sendable.js";
import { USE_A_SOCKET } from "./wire.js";

/** Stands around `write`, and refuses whatever needs both ends to go on talking, in the sessions that are `inBatch`. */
export function refusingFlows(
  write: Steps["writeExternal"],
  inBatch: (context: Context) => boolean,
): Steps["writeExternal"] {
  return (value, out, sending) => {
    const flows = isStream(value) || value instanceof AbortSignal || isIterable(value) || "pipe" in value;
    if (!flows || !inBatch(sending.stubs.context)) return write(value, out, sending);
    throw dataCloneError(`A batch cannot carry a stream, a body, a signal or an iterable. ${USE_A_SOCKET}`);
  };
}
