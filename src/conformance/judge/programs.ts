import type { Options } from "../../index.js";
import { type Program, partiesOf } from "../portable/program.js";
import type { Recording } from "./frames.js";
import { listingOf } from "./listing.js";
import type { Failure } from "./results.js";

export type Protocol = "pusher" | "sink";

export const PROTOCOL_NAMES = { pusher: "ExternalPusher", sink: "StreamSink" } as const;
export const PROTOCOLS: readonly Protocol[] = ["pusher", "sink"];

/** The runner keeps its own deadlines, and a ping would be a frame that no program asked for. */
export function optionsFor(protocol: Protocol): Options {
  return { autogates: { "rpc-use-external-pusher": protocol === "pusher" }, limits: { silenceTimeoutMs: Infinity } };
}

/** Adds what a person needs in order to follow a failure. */
export function explain(failure: Failure, program: Program, recording: Recording): Failure {
  // On connections that outlive a case, the last one's clean-up may still be going on.
  const parties: string[] = partiesOf(program);
  const frames = recording.frames(failure.labels).filter(({ party }) => parties.includes(party));
  return { ...failure, program: listingOf(program), frames };
}
