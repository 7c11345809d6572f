import type { FrameRecord } from "../judge/results.js";

/** A frame, or so many that are left out. */
export type Row = FrameRecord | number;

/** Bookkeeping, which says nothing about order. */
const isRoutine = ({ kind, text }: FrameRecord): boolean =>
  ["finish", "release", "bootstrap"].includes(kind) ||
  /^(call \S+ \S+ |return \S+ \()(bootstrap|WorkerdBootstrap|EventDispatcher|unknown question)/.test(text);

/** At most `limit` frames that matter: those nearest to a marked one, or else the last. */
export function rowsOf(frames: readonly FrameRecord[], limit: number): Row[] {
  const telling = frames.filter((frame) => !isRoutine(frame));
  const shown = telling.length > 0 ? telling : frames;
  const marks = shown.flatMap(({ marked }, index) => (marked ? index : []));
  const distance = (index: number) =>
    Math.min(...(marks.length > 0 ? marks : [shown.length]).map((mark) => Math.abs(mark - index)));
  const kept = new Set([...shown.keys()].sort((first, second) => distance(first) - distance(second)).slice(0, limit));
  const rows: Row[] = [];
  for (const [index, frame] of shown.entries()) {
    const last = rows.at(-1);
    // Saying that one frame is left out takes as much room as showing it.
    const alone = [index - 1, index + 1].every((beside) => kept.has(beside) || !shown[beside]);
    if (kept.has(index) || alone) rows.push(frame);
    else if (typeof last === "number") rows[rows.length - 1] = last + 1;
    else rows.push(1);
  }
  return rows;
}

/** The caller stands between its servers, so that no arrow crosses a party. */
export function columnsOf(frames: readonly FrameRecord[]): string[] {
  const servers = [...new Set(frames.map(({ party }) => party))].sort();
  return servers.length > 1 ? [servers[0], "a", servers[1]] : ["a", ...servers];
}

/** Which gap between columns an arrow crosses, and whether it points right. */
export function placeOf(
  { party, direction }: FrameRecord,
  columns: readonly string[],
): { gap: number; right: boolean } {
  const [caller, server] = [columns.indexOf("a"), columns.indexOf(party)];
  return { gap: Math.min(caller, server), right: server > caller === (direction === ">") };
}

/** The head of a party's column. */
export const titleOf = (party: string): string => (party === "a" ? "a (caller)" : party);
/** What stands for the frames that are left out. */
export const leftOut = (count: number): string => `${count} more frames`;

const TEXT_ROWS = 20;

/** A sequence diagram, in the order in which the caller sent and received. */
export function textDiagram(frames: readonly FrameRecord[]): string[] {
  const columns = columnsOf(frames);
  const rows = rowsOf(frames, TEXT_ROWS);
  const width = Math.max(24, ...rows.map((row) => (typeof row === "number" ? 0 : row.summary.length + 7)));
  const line = (gap: number, cell: string) =>
    `│${columns
      .slice(1)
      .map((_, index) => (index === gap ? cell : "").padEnd(width))
      .join("│")}│`;
  const draw = (row: Row): string => {
    if (typeof row === "number") return line(0, `   (${leftOut(row)})`);
    const { gap, right } = placeOf(row, columns);
    const stroke = row.kind === "return" ? "╌" : "─";
    const shaft = `${right ? stroke : "<"}${stroke} ${row.summary} `.padEnd(width - 1, stroke);
    return line(gap, shaft + (right ? ">" : stroke)) + (row.marked ? " *" : "");
  };
  const head = columns.map((party) => titleOf(party).padEnd(width + 1)).join("");
  return [head.trimEnd(), ...rows.map(draw)];
}
