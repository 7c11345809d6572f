import type { Options } from "../../index.js";

/** How streams and signals travel. */
export type Protocol = "pusher" | "sink";

/** workerd's name for each. */
export const PROTOCOL_NAMES = { pusher: "ExternalPusher", sink: "StreamSink" } as const;
/** Both, the newer first. */
export const PROTOCOLS: readonly Protocol[] = ["pusher", "sink"];

/** The runner keeps its own deadlines, and a ping would be a frame that no program asked for. */
export function optionsFor(protocol: Protocol): Options {
  return { autogates: { "rpc-use-external-pusher": protocol === "pusher" }, limits: { silenceTimeoutMs: Infinity } };
}
