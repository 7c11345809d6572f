import { type Direction, FramePrinter, type PrintedFrame } from "../../trace/frame-printer.js";
import { printable, showValue, truncate } from "../../trace/text.js";
import type { Failure, FrameRecord } from "../judge/results.js";
import { type Program, partiesOf } from "../portable/program.js";
import { listingOf } from "../programs/listing.js";

const MAX_RECORDED_BYTES = 32 << 20;
/** How many frames a failure keeps. */
export const MAX_FRAMES = 2000;
/** What fits on an arrow of a diagram. */
export const MAX_SUMMARY_LENGTH = 44;

/** The bytes of one case's connections. They are only decoded if it fails. */
export class Recording {
  readonly #chunks: { party: string; direction: Direction; chunk: Uint8Array }[] = [];
  #bytes = 0;

  add(party: string, direction: Direction, chunk: Uint8Array): void {
    this.#bytes += chunk.length;
    if (this.#bytes <= MAX_RECORDED_BYTES) this.#chunks.push({ party, direction, chunk });
  }

  /** Marks the calls that have one of `labels`, and their Returns. */
  frames(labels: readonly string[] = []): FrameRecord[] {
    const printers = new Map<string, FramePrinter>();
    const marked = new Set<string>();
    const records: FrameRecord[] = [];
    for (const { party, direction, chunk } of this.#chunks) {
      const printer = printers.get(party) ?? new FramePrinter();
      printers.set(party, printer);
      for (const frame of printer.push(direction, chunk)) {
        const { kind, text, value } = frame;
        const question = `${party} ${(direction === ">") === (kind === "return")} ${frame.questionId}`;
        const named = kind === "call" && Array.isArray(value) && labels.includes(value[0]);
        if (named) marked.add(question);
        const isMarked = named || (kind === "return" && marked.delete(question));
        records.push({ party, direction, kind, summary: summarize(frame), text, marked: isMarked });
        if (records.length === MAX_FRAMES) return records;
      }
    }
    return records;
  }
}

/** Adds what a person needs in order to follow a failure. */
export function explain(failure: Failure, program: Program, recording: Recording): Failure {
  // On connections that outlive a case, the last one's clean-up may still be going on.
  const parties: string[] = partiesOf(program);
  const frames = recording.frames(failure.labels).filter(({ party }) => parties.includes(party));
  return { ...failure, program: listingOf(program), frames };
}

function summarize({ kind, text, questionId, method, path, value }: PrintedFrame): string {
  let summary = text;
  if (kind === "call") {
    const args = Array.isArray(value) ? `(${showValue(value).slice(1, -1)})` : "";
    summary = `q${questionId} ${path === undefined ? method?.split(".").at(-1) : path + args}`;
  } else if (kind === "return") {
    const ending = /^return \S+ \(.*?\) (exception|canceled)/.exec(text)?.[1];
    summary = `q${questionId} ${ending ?? `returns ${value === undefined ? "" : showValue(value)}`}`;
  } else if (kind === "disembargo") {
    summary = `disembargo ${text.split(" ").at(-1)}`;
  }
  return truncate(printable(summary.trimEnd()), MAX_SUMMARY_LENGTH);
}
