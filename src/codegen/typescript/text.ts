/** Leaves room for the indentation and the prefix that a phrase gains later. */
const PHRASE_WIDTH = 88;

export const PURE = "/* @__PURE__ */";

export function indent(text: string): string {
  return text.replace(/(^|\n)(?=[^\n])/g, "$1  ");
}

/** Joins the parts that are not empty, one on a line. */
export function lines(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join("\n");
}

/** Joins the parts that are not empty, with a blank line between. */
export function paragraphs(parts: readonly (string | false | undefined)[]): string {
  return parts.filter(Boolean).join("\n\n");
}

export function block(head: string, body: string): string {
  return body ? `${head} {\n${indent(body)}\n}` : `${head} {}`;
}

/** Items between brackets: on one line if they fit, or else one on each. */
export function bracket(open: string, items: readonly string[], close: string): string {
  const padding = open.endsWith("{") && items.length > 0 ? " " : "";
  const flat = `${open}${padding}${items.join(", ")}${padding}${close}`;
  if (items.length === 0 || (flat.length <= PHRASE_WIDTH && !flat.includes("\n"))) return flat;
  return `${open}\n${indent(items.join(",\n"))},\n${close}`;
}

/** `name<items>`, or the bare name for no items. */
export function generic(name: string, items: readonly string[]): string {
  return items.length > 0 ? `${name}<${items.join(", ")}>` : name;
}

/** Like `generic`, for a type that stands in a line with little room left. */
export function wideGeneric(name: string, items: readonly string[], room: number): string {
  const flat = generic(name, items);
  return flat.length <= room ? flat : `${name}<\n${indent(items.join(",\n"))}\n>`;
}

export function call(callee: string, ...items: (string | undefined)[]): string {
  return `${callee}(${items.filter(Boolean).join(", ")})`;
}

export function quote(text: string): string {
  // Line separators end a line for some tools, and direction marks can disguise code.
  return JSON.stringify(text).replace(
    /[\u007f-\u009f\u2028-\u202e\u2066-\u2069\ufeff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function hex(id: bigint): string {
  return `0x${id.toString(16)}n`;
}

/** A doc comment, or nothing for no text. */
export function comment(text: string): string {
  const rows = text
    .trim()
    .replaceAll("*/", "*\\/")
    // Compilers and bundlers obey tags such as `@internal`, even in the middle of a comment.
    .replace(/[@#](?=__|internal|ts-|jsx)/g, "$&\\")
    .split(/\r\n|[\n\r\u2028\u2029]/);
  if (rows.length === 1) return rows[0] && `/** ${rows[0]} */`;
  return ["/**", ...rows.map((row) => ` * ${row}`.trimEnd()), " */"].join("\n");
}
