import { abandon, type Reporter, type Span } from "../diagnostics/diagnostics.js";
import { LIMITS } from "../diagnostics/limits.js";
import type { Token } from "./lexer.js";
import type { Name } from "./tree.js";

/** A position in a file's tokens. */
export class Cursor {
  position = 0;
  readonly imports = new Map<string, Span>();
  #depth = 0;

  constructor(
    readonly tokens: readonly Token[],
    readonly reporter: Reporter,
  ) {}

  peek(ahead = 0): Token {
    return this.tokens[Math.min(this.position + ahead, this.tokens.length - 1)];
  }

  get previous(): Token {
    return this.tokens[Math.max(0, this.position - 1)];
  }

  get startsLine(): boolean {
    const { source, start } = this.peek();
    return source.text.slice(this.previous.end, start).includes("\n");
  }

  next(): Token {
    const token = this.peek();
    if (token.kind !== "end") this.position++;
    return token;
  }

  sees(text: string, ahead = 0): boolean {
    return this.peek(ahead).text === text;
  }

  accept(text: string): Token | undefined {
    return this.sees(text) ? this.next() : undefined;
  }

  expect(text: string, purpose: string): Token {
    return this.accept(text) ?? this.unexpected(`'${text}' ${purpose}`);
  }

  name(what: string): Name {
    return this.peek().kind === "name" ? this.next() : this.unexpected(what);
  }

  unexpected(wanted: string): never {
    const token = this.peek();
    if (token.kind === "invalid") abandon();
    const literal = token.kind === "string" || token.kind === "binary";
    const found = token.kind === "end" ? "the end of the file" : literal ? "a string" : `'${token.text}'`;
    return this.reporter.fail(token, `expected ${wanted}, but found ${found}`);
  }

  /** From the start of `first` to the end of the last token taken. */
  since(first: Span): Span {
    return { source: first.source, start: first.start, end: this.previous.end };
  }

  nested<T>(parse: () => T): T {
    if (this.#depth >= LIMITS.nesting) {
      this.reporter.fail(this.peek(), `nesting is limited to ${LIMITS.nesting} levels`);
    }
    this.#depth++;
    try {
      return parse();
    } finally {
      this.#depth--;
    }
  }

  /** Items between brackets, separated by commas; one more may trail. Undefined when no such bracket opens here. */
  list<T>(brackets: "()" | "[]", item: (index: number) => T): T[] | undefined {
    if (!this.sees(brackets[0])) return undefined;
    return this.nested(() => {
      this.next();
      const items: T[] = [];
      while (!this.accept(brackets[1])) {
        items.push(item(items.length));
        if (!this.accept(",") && !this.sees(brackets[1])) this.unexpected(`',' or '${brackets[1]}'`);
      }
      return items;
    });
  }
}
