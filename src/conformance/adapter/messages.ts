import { inspect } from "node:util";
import { messageOf, printable, truncate } from "../../trace/text.js";
import type { FrameRecord } from "../judge/results.js";
import { MAX_FRAMES, MAX_SUMMARY_LENGTH } from "../network/recording.js";
import type { ConformanceAdapter } from "./adapter.js";
import type { Sighting } from "./ports.js";

const MAX_TEXT_LENGTH = 400;
const ON_ONE_LINE = { depth: 6, breakLength: Infinity, compact: true, maxArrayLength: 12, maxStringLength: 60 };

/** Messages as a report shows them. Those that quote one of `labels` are marked. */
export function recordsOf(
  sightings: readonly Sighting[],
  labels: readonly string[],
  adapter: ConformanceAdapter,
): FrameRecord[] {
  const quoted = labels.flatMap((label) => [`"${label}"`, `'${label}'`]);
  return sightings.slice(0, MAX_FRAMES).map(({ party, direction, channel, data }) => {
    const port = channel > 1 ? `port ${channel}: ` : "";
    const text = printable(truncate(typeof data === "string" ? data : inspect(data, ON_ONE_LINE), MAX_TEXT_LENGTH));
    const described = printable(describe(adapter, data) ?? text).trimEnd();
    const marked = quoted.some((label) => text.includes(label) || described.includes(label));
    const summary = truncate(port + described, MAX_SUMMARY_LENGTH);
    return { party, direction, kind: "message", summary, text: port + text, marked };
  });
}

function describe(adapter: ConformanceAdapter, message: unknown): string | undefined {
  try {
    return adapter.describe?.(message)?.toString();
  } catch (thrown) {
    return `describe() threw: ${messageOf(thrown)}`;
  }
}
