import type { Span } from "../diagnostics/diagnostics.js";
import type { Cursor } from "./cursor.js";
import type { AnnotationUse, Argument, Expression } from "./tree.js";

export function parseExpression(cursor: Cursor, what: string): Expression {
  const first = cursor.peek();
  let expression = parseOperand(cursor, what);
  for (;;) {
    if (cursor.accept(".")) {
      const name = cursor.name("a name after '.'");
      expression = { kind: "member", parent: expression, name, at: cursor.since(first) };
      continue;
    }
    const items = parseArguments(cursor);
    if (!items) return expression;
    expression = { kind: "application", generic: expression, items, at: cursor.since(first) };
  }
}

export function parseAnnotations(cursor: Cursor): AnnotationUse[] {
  const uses: AnnotationUse[] = [];
  while (cursor.sees("$")) uses.push(parseAnnotation(cursor));
  return uses;
}

export function parseAnnotation(cursor: Cursor): AnnotationUse {
  cursor.next();
  const name = parseExpression(cursor, "the name of an annotation");
  // The last brackets hold the value; any earlier ones bind generic parameters.
  if (name.kind !== "application") return { name };
  return { name: name.generic, value: parenthesized(name.items, { ...name.at, start: name.generic.at.end }) };
}

function parenthesized(items: readonly Argument[], at: Span): Expression {
  return items.length === 1 && !items[0].name ? items[0].value : { kind: "tuple", items, at };
}

function parseArguments(cursor: Cursor): Argument[] | undefined {
  return cursor.list("()", () => {
    const name = cursor.sees("=", 1) ? cursor.name("the name of a field") : undefined;
    if (name) cursor.next();
    return { name, value: parseExpression(cursor, name ? "a value" : "a type or a value") };
  });
}

function parseOperand(cursor: Cursor, what: string): Expression {
  const first = cursor.peek();
  switch (first.kind) {
    case "integer":
    case "float":
    case "binary":
      return { ...first, at: cursor.next() };
    case "string": {
      const parts: Uint8Array[] = [];
      for (let part = cursor.peek(); part.kind === "string"; part = cursor.peek()) {
        parts.push(part.value);
        cursor.next();
      }
      return { kind: "string", value: Buffer.concat(parts), at: cursor.since(first) };
    }
    case "name": {
      cursor.next();
      const literal = cursor.peek();
      if (literal.kind !== "string" || (first.text !== "import" && first.text !== "embed")) {
        return { kind: "name", name: first, at: first };
      }
      cursor.next();
      const path = Buffer.from(literal.value).toString();
      const at = cursor.since(first);
      if (first.text === "import" && !cursor.imports.has(path)) cursor.imports.set(path, at);
      return { kind: first.text, path, at };
    }
  }
  if (cursor.accept(".")) {
    return { kind: "absoluteName", name: cursor.name("a name after '.'"), at: cursor.since(first) };
  }
  if (cursor.accept("-")) {
    const number = cursor.peek();
    if (number.kind !== "integer" && number.kind !== "float" && !cursor.sees("inf")) cursor.unexpected("a number");
    cursor.next();
    const at = cursor.since(first);
    if (number.kind === "integer") return { kind: "integer", value: -number.value, at };
    return { kind: "float", value: number.kind === "float" ? -number.value : -Infinity, at };
  }
  const items = cursor.list("[]", () => parseExpression(cursor, "a value"));
  if (items) return { kind: "list", items, at: cursor.since(first) };
  return parenthesized(parseArguments(cursor) ?? cursor.unexpected(what), cursor.since(first));
}
