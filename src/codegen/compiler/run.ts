import { abandon, attempt, type Reporter, type Span } from "../diagnostics/diagnostics.js";
import { LIMITS, mebibytes } from "../diagnostics/limits.js";
import type { Scope } from "./scopes.js";

/** How a schema reaches other files. Both methods report their own failures. */
export interface Files {
  import(from: Scope, path: string, at: Span): Scope;
  embed(from: Scope, path: string, at: Span): Uint8Array;
}

const STARTED = Symbol("started");

/** What the parts of the compiler share during one run. */
export class Run {
  readonly #results = new Map<object, unknown>();
  #depth = 0;
  #bytes = 0;

  constructor(
    readonly files: Files,
    readonly reporter: Reporter,
  ) {}

  /** Does the work for `key` on first demand and remembers the outcome, so declarations can come in any order. */
  once<T extends object>(key: object, name: string, at: Span, work: () => T): T {
    if (!this.#results.has(key)) {
      this.#results.set(key, STARTED);
      this.#results.set(key, attempt(work));
    }
    const result = this.#results.get(key);
    if (result === STARTED) this.reporter.fail(at, `'${name}' is defined in terms of itself`);
    return (result as T | undefined) ?? abandon();
  }

  /** Does work that recurses through references, within the limit that protects the stack. */
  deeper<T>(at: Span, work: () => T): T {
    if (this.#depth >= LIMITS.references) {
      this.reporter.fail(at, `a chain of references is limited to ${LIMITS.references} steps`);
    }
    this.#depth++;
    try {
      return work();
    } finally {
      this.#depth--;
    }
  }

  /** Counts output before it is made. Past the limit nothing more can be compiled, so the run ends. */
  spend(bytes: number, at: Span): void {
    this.#bytes += bytes;
    if (this.#bytes <= LIMITS.compiledBytes) return;
    this.reporter.report(at, `compiled schemas are limited to ${mebibytes(LIMITS.compiledBytes)}, which this passes`);
    this.reporter.throwIfAny();
  }
}
