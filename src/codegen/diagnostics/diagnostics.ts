import { LIMITS } from "./limits.js";

export interface Source {
  /** The path as errors show it. */
  readonly path: string;
  /** Lines end in "\n", whatever the file had. */
  readonly text: string;
}

export interface Span {
  readonly source: Source;
  readonly start: number;
  readonly end: number;
}

/** One error in a schema. */
export interface Diagnostic {
  /** The path of the schema. */
  readonly file: string;
  /** Counted from 1. It is 0 when the error concerns the whole file. */
  readonly line: number;
  /** Counted from 1, in UTF-16 code units. It is 0 when the error concerns the whole file. */
  readonly column: number;
  /** The cause and, where there is one, the remedy. */
  readonly message: string;
  /** The line of the schema, and a second line with carets under the fault. Empty when there is no line. */
  readonly excerpt: string;
}

/** Every error of one run. Its `message` is the text that the command prints. */
export class SchemaError extends Error {
  override readonly name = "SchemaError";

  /** @param diagnostics In order of file, then of position. */
  constructor(readonly diagnostics: readonly Diagnostic[]) {
    super(formatDiagnostics(diagnostics));
  }
}

type Paint = (role: "place" | "error", text: string) => string;

/** The errors as the command prints them, with a count at the end. */
export function formatDiagnostics(diagnostics: readonly Diagnostic[], paint: Paint = (_, text) => text): string {
  const entries = diagnostics.map(({ file, line, column, message, excerpt }) => {
    const heading = `${paint("place", line ? `${file}:${line}:${column}:` : `${file}:`)} ${paint("error", "error:")}`;
    if (!excerpt) return `${heading} ${message}`;
    const [text, carets = ""] = excerpt.split("\n");
    const gutter = String(line).padStart(4);
    return `${heading} ${message}\n${gutter} | ${text}\n${" ".repeat(gutter.length)} | ${paint("error", carets)}`;
  });
  const count = `${diagnostics.length} error${diagnostics.length === 1 ? "" : "s"}`;
  const stopped = diagnostics.length >= LIMITS.errors ? "; stopped at this limit" : "";
  return `${entries.join("\n")}\n${count}${stopped}`;
}

/** Unwinds to the nearest `attempt`. The cause is already on record, so what depends on it adds no second error. */
const REPORTED = new Error("The schema has an error that was already reported");

/** Gives up the present piece of work, for an error that has been reported. */
export function abandon(): never {
  throw REPORTED;
}

/** Runs one independent piece of work, so that its failure leaves the errors of the other pieces to be found. */
export function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error !== REPORTED) throw error;
    return undefined;
  }
}

/** Like `map`, without the items that had errors. Those are on record, so the result is never written. */
export function survivors<T, U>(items: readonly T[], work: (item: T, index: number) => U): U[] {
  return items.flatMap((item, index) => attempt(() => [work(item, index)]) ?? []);
}

/** Like `map`, but tries every item before it gives up. */
export function attemptEach<T, U>(items: readonly T[], work: (item: T) => U): U[] {
  const results = survivors(items, work);
  return results.length === items.length ? results : abandon();
}

/** Gathers the errors of one run, each once. */
export class Reporter {
  readonly #found = new Map<string, Diagnostic>();
  readonly #lineStarts = new Map<Source, number[]>();

  /** Records an error at a place in a file, or against a whole file given by its path. */
  report(at: Span | string, message: string): void {
    const place = typeof at === "string" ? { file: at, line: 0, column: 0, excerpt: "" } : this.#locate(at);
    this.#found.set(`${place.file}:${place.line}:${place.column}:${message}`, { ...place, message: visible(message) });
    if (this.#found.size >= LIMITS.errors) this.throwIfAny();
  }

  /** Records an error and gives up the present piece of work. */
  fail(at: Span | string, message: string): never {
    this.report(at, message);
    abandon();
  }

  throwIfAny(): void {
    if (this.#found.size === 0) return;
    const found = [...this.#found.values()];
    const files = [...new Set(found.map(({ file }) => file))];
    throw new SchemaError(
      found.sort((a, b) => files.indexOf(a.file) - files.indexOf(b.file) || a.line - b.line || a.column - b.column),
    );
  }

  /** `file:line`, for a message that points to a second place. */
  where(at: Span): string {
    return `${at.source.path}:${this.#locate(at).line}`;
  }

  #locate({ source, start, end }: Span): Omit<Diagnostic, "message"> {
    const { text, path } = source;
    let starts = this.#lineStarts.get(source);
    if (!starts) {
      starts = [0];
      for (let index = text.indexOf("\n"); index >= 0; index = text.indexOf("\n", index + 1)) starts.push(index + 1);
      this.#lineStarts.set(source, starts);
    }
    let line = 1;
    for (let step = 2 ** 23; step >= 1; step /= 2) if (starts[line + step - 1] <= start) line += step;
    const lineStart = starts[line - 1];
    const lineEnd = (starts[line] ?? text.length + 1) - 1;

    const from = Math.max(lineStart, start - EXCERPT_REACH);
    const to = Math.min(lineEnd, start + EXCERPT_REACH);
    const before = (from > lineStart ? "..." : "") + visible(text.slice(from, start));
    const after = visible(text.slice(start, to)) + (to < lineEnd ? "..." : "");
    const carets = "^".repeat(Math.max(1, columns(visible(text.slice(start, Math.min(end, to))))));
    const excerpt = `${before}${after}\n${" ".repeat(columns(before))}${carets}`;
    return { file: path, line, column: start - lineStart + 1, excerpt };
  }
}

const EXCERPT_REACH = 100;
const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}\uff01-\uff60]/gu;

/** Keeps a schema's control characters from acting on the terminal. */
const visible = (text: string) => text.replaceAll("\t", "  ").replace(/[\p{Cc}\p{Cf}\u2028\u2029]/gu, "\ufffd");
const columns = (text: string) => [...text.replace(/\p{M}/gu, "").replace(WIDE, "  ")].length;

const MOST_CANDIDATES = 2000;

/** Ends a sentence about an unknown name, with the candidate that is one slip of the keys away if there is one. */
export function suggest(name: string, candidates: Iterable<string>): string {
  const a = name.toLowerCase();
  let tried = 0;
  for (const candidate of candidates) {
    if (++tried > MOST_CANDIDATES) break;
    const b = candidate.toLowerCase();
    let same = 0;
    while (same < a.length && a[same] === b[same]) same++;
    const restAgrees = (skipA: number, skipB: number) => a.slice(same + skipA) === b.slice(same + skipB);
    const swapped = a[same] === b[same + 1] && a[same + 1] === b[same] && restAgrees(2, 2);
    const slip = a.length > 2 && (swapped || restAgrees(1, 1) || restAgrees(1, 0) || restAgrees(0, 1));
    if (a === b || slip) return `; did you mean '${candidate}'?`;
  }
  return "";
}
