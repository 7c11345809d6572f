import type { Reporter, Source, Span } from "../diagnostics/diagnostics.js";
import { LIMITS } from "../diagnostics/limits.js";

type Lexeme =
  /** An invalid token has been reported already. */
  | { readonly kind: "name" | "symbol" | "invalid" | "end" }
  | { readonly kind: "integer"; readonly value: bigint }
  | { readonly kind: "float"; readonly value: number }
  /** Escapes can spell any byte, so even a string is bytes. */
  | { readonly kind: "string" | "binary"; readonly value: Uint8Array };

export type Token = Span & Lexeme & { readonly text: string };

const BLANK = /[ \t\n\v\f\ufeff]+|#[^\n]*/y;
const NAME = /[A-Za-z_]\w*/y;
const SYMBOL = /->|[@:;,.=$!*(){}[\]-]/y;
const NUMBER = /0x\w*|\d+(?:\.\d*)?(?:[eE][+-]\d)?\w*/y;
const BINARY = /0x"[\w \t\n]*"?/y;
const REST_OF_LINE = /[^\n]*/y;
const STRAY = /['‘“][^\n'’”]{0,200}['’”]|[^\s\w#"`@:;,.=$!*(){}[\]-]+|[\s\S]/y;
const FOREIGN_COMMENT = /\/\/[^\n]*|\/\*[\s\S]*?(?:\*\/|$)/y;
const DOC_LINE = /[ \t\v\f]*# ?([^\n]*)\n?/y;
const DOC_GAP = /[ \t\v\f]*\n?/y;
const ESCAPE = /\\(x[\da-fA-F]{2}|[0-7]{1,3}|[^\n])/g;
const ESCAPED_BYTES = new Map(
  [..."abfnrtv'\"\\?"].map((letter, at) => [letter, "\x07\b\f\n\r\t\v'\"\\?".charCodeAt(at)]),
);

function match(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** The comment lines that start on the line of a `;`, `{` or `}`, or on the next. They document what it ends or opens. */
export function docCommentAfter({ source: { text }, end }: Span): string | undefined {
  let at = end + (match(DOC_GAP, text, end)?.[0].length ?? 0);
  let comment = "";
  for (let line = match(DOC_LINE, text, at); line; line = match(DOC_LINE, text, at)) {
    comment += `${line[1]}\n`;
    at += line[0].length;
  }
  // A zero byte would make tools take the generated file for binary.
  return comment.replaceAll("\0", "") || undefined;
}

export function tokenize(source: Source, reporter: Reporter): Token[] {
  const { text } = source;
  const tokens: Token[] = [];
  let start = 0;
  let end = 0;

  const take = (pattern: RegExp) => {
    const found = match(pattern, text, start)?.[0];
    if (found) end = start + found.length;
    return found;
  };
  const invalid = (message: string, from = start, to = end): Lexeme => {
    reporter.report({ source, start: from, end: to }, message);
    return { kind: "invalid" };
  };
  const tooLong = () => invalid(`a name or number is limited to ${LIMITS.tokenLength} characters`);

  function number(digits: string): Lexeme {
    if (digits.length > LIMITS.tokenLength) return tooLong();
    if (/^(0x[\da-fA-F]+|0|[1-9]\d*)$/.test(digits)) return { kind: "integer", value: BigInt(digits) };
    if (/^0[0-7]+$/.test(digits)) return { kind: "integer", value: BigInt(`0o${digits}`) };
    if (/^\d+$/.test(digits)) return invalid(`a leading zero makes '${digits}' octal; remove the zero`);
    if (/^\d+(\.\d*)?([eE][+-]?\d+)?$/.test(digits)) return { kind: "float", value: Number(digits) };
    return invalid(`'${digits}' is not a number`);
  }

  function binary(literal: string): Lexeme {
    const digits = literal.slice(3, -1).replace(/\s/g, "");
    return literal.length > 3 && literal.endsWith('"') && digits.length % 2 === 0 && !/[^\da-f]/i.test(digits)
      ? { kind: "binary", value: Buffer.from(digits, "hex") }
      : invalid('a data literal holds pairs of hexadecimal digits, as in 0x"a1 40"');
  }

  function string(): Lexeme {
    for (end = start + 1; text[end] !== '"'; end += text[end] === "\\" && text[end + 1] !== "\n" ? 2 : 1) {
      if (end < text.length && text[end] !== "\n") continue;
      end = Math.min(end, text.length);
      return invalid("this string has no closing quote on its line");
    }
    const body = text.slice(start + 1, end++);
    const parts: Uint8Array[] = [];
    let done = 0;
    for (const { 0: whole, 1: code, index } of body.matchAll(ESCAPE)) {
      const byte = ESCAPED_BYTES.get(code) ?? Number(code[0] === "x" ? `0${code}` : `0o${code}`);
      if (!(byte <= 0xff)) {
        const from = start + 1 + index;
        return invalid(`'${whole}' is not an escape; write '\\\\' for a backslash`, from, from + whole.length);
      }
      parts.push(Buffer.from(body.slice(done, index)), Uint8Array.of(byte));
      done = index + whole.length;
    }
    return { kind: "string", value: Buffer.concat([...parts, Buffer.from(body.slice(done))]) };
  }

  function next(): Lexeme | undefined {
    if (take(BLANK)) return undefined;
    if (take(NAME)) return end - start > LIMITS.tokenLength ? tooLong() : { kind: "name" };
    if (take(SYMBOL)) return { kind: "symbol" };
    if (text[start] === '"') return string();
    if (text[start] === "`") return { kind: "string", value: Buffer.from(`${take(REST_OF_LINE)?.slice(1)}\n`) };
    if (take(BINARY)) return binary(text.slice(start, end));
    if (take(NUMBER)) return number(text.slice(start, end));
    if (take(FOREIGN_COMMENT)) {
      invalid("comments start with '#'", start, start + 2);
      return undefined;
    }
    const stray = take(STRAY) ?? "";
    const problem = invalid(describeStray(stray.codePointAt(0) ?? 0));
    return /\s/.test(stray) ? undefined : problem;
  }

  for (; start < text.length; start = end) {
    const lexeme = next();
    if (lexeme) tokens.push({ source, start, end, text: text.slice(start, end), ...lexeme });
  }
  const last = tokens.at(-1)?.end ?? 0;
  tokens.push({ source, start: last, end: last, text: "", kind: "end" });
  return tokens;
}

function describeStray(code: number): string {
  const character = String.fromCodePoint(code);
  const point = `U+${code.toString(16).toUpperCase().padStart(4, "0")}`;
  if (/['‘’“”]/.test(character)) return `unexpected ${character}; strings take straight double quotes (")`;
  if (/\s/.test(character)) return `${point} only looks like a space; replace it with a plain one`;
  if (/\p{C}/u.test(character)) return `unexpected invisible character ${point}; delete it`;
  if (code < 0x80) return `unexpected '${character}'`;
  return `unexpected '${character}' (${point}); only comments and strings can hold more than ASCII`;
}
