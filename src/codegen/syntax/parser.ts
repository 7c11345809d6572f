import { attempt, type Reporter, type Source, suggest } from "../diagnostics/diagnostics.js";
import { LIMITS } from "../diagnostics/limits.js";
import { Cursor } from "./cursor.js";
import { parseAnnotation, parseAnnotations, parseExpression } from "./expressions.js";
import { freshId } from "./fresh-id.js";
import { docCommentAfter, tokenize } from "./lexer.js";
import {
  ANNOTATION_TARGETS,
  type AnnotationUse,
  type Block,
  type Declaration,
  type FieldSyntax,
  type FileSyntax,
  type GroupSyntax,
  type MethodSyntax,
  type Name,
  type Numbered,
  type ParamList,
  STREAM_SCHEMA,
  type TypeSyntax,
} from "./tree.js";

type Container = "file" | TypeSyntax["kind"] | GroupSyntax["kind"];

const KEYWORDS = ["struct", "enum", "interface", "const", "using", "annotation"];

/** Parses all it can. A statement with an error is reported and left out. */
export function parseFile(source: Source, reporter: Reporter): FileSyntax {
  const cursor = new Cursor(tokenize(source, reporter), reporter);
  const annotations: AnnotationUse[] = [];
  let id: Numbered<bigint> | undefined;
  let docComment: string | undefined;
  let sawId = false;

  const block = parseStatements(cursor, "file", () => {
    if (cursor.sees("@")) {
      if (sawId) reporter.report(cursor.peek(), "a file has only one id");
      sawId = true;
      id = parseId(cursor);
      docComment = endStatement(cursor);
    } else if (cursor.sees("$")) {
      annotations.push(parseAnnotation(cursor));
      endStatement(cursor);
    } else return [parseDeclaration(cursor, "file")];
    return [];
  });
  const name = { source, start: 0, end: 0, text: "" };
  // Nothing on the wire depends on the id of a constant, and workerd's configs, which hold only those, have no id.
  const needsId = block.members.some(({ kind }) => kind !== "const" && kind !== "using") || block.members.length === 0;
  if (!sawId && needsId) reporter.report(name, `the file has no id; add this line at the top: ${freshId()};`);
  return { kind: "file", name, id, annotations, docComment, imports: cursor.imports, ...block };
}

function parseStatements(cursor: Cursor, container: Container, statement: () => Declaration[]): Block {
  const members: Declaration[] = [];
  const unparsed = new Set<string>();
  while (cursor.peek().kind !== "end" && (container === "file" || !cursor.sees("}"))) {
    const start = cursor.position;
    const parsed = attempt(statement);
    if (parsed) members.push(...parsed);
    else {
      unparsed.add(cursor.tokens[start].text).add(cursor.tokens[start + 1].text);
      skipStatement(cursor, start);
    }
  }
  return { members, unparsed };
}

function skipStatement(cursor: Cursor, start: number): void {
  let depth = 0;
  while (cursor.peek().kind !== "end" && !(depth === 0 && cursor.sees("}") && cursor.position > start)) {
    const { kind, text } = cursor.next();
    if (text === "{") depth++;
    else if (text === "}") depth--;
    // An unclosed string swallows the semicolon of its line.
    const ends = text === ";" || text === "}" || (kind === "invalid" && text.trimEnd().endsWith(";"));
    if (ends && depth <= 0) return;
  }
}

/** Takes the semicolon, and returns the doc comment that follows it. */
function endStatement(cursor: Cursor): string | undefined {
  if (cursor.sees(";")) return docCommentAfter(cursor.next());
  if (!cursor.startsLine && !cursor.sees("}") && cursor.peek().kind !== "end") cursor.unexpected("';'");
  cursor.reporter.report({ ...cursor.previous, start: cursor.previous.end }, "expected ';'");
  return undefined;
}

function parseBody(cursor: Cursor, container: Container): Block & { docComment?: string } {
  return cursor.nested(() => {
    const open = cursor.expect("{", `to open the ${container}`);
    const block = parseStatements(cursor, container, () => [parseDeclaration(cursor, container)]);
    const close = cursor.accept("}");
    if (!close) cursor.reporter.report(open, "this '{' is never closed");
    if (cursor.accept(";")) cursor.reporter.report(cursor.previous, "a '}' takes no ';' after it");
    return { ...block, docComment: docCommentAfter(open) ?? (close && docCommentAfter(close)) };
  });
}

function parseNumber(cursor: Cursor, what: string): Numbered<bigint> {
  const first = cursor.accept("@") ?? cursor.unexpected(what);
  const number = cursor.peek();
  if (number.kind !== "integer") return cursor.unexpected("a whole number after '@'");
  cursor.next();
  return { value: number.value, at: cursor.since(first) };
}

function parseId(cursor: Cursor): Numbered<bigint> | undefined {
  if (!cursor.sees("@")) return undefined;
  const id = parseNumber(cursor, "an id");
  if (id.value >> 63n === 1n) return id;
  cursor.reporter.report(id.at, `an id has 64 bits, the highest of them set; here is a new one: ${freshId()}`);
  return undefined;
}

function parseOrdinal(cursor: Cursor): Numbered<number> {
  const { value, at } = parseNumber(cursor, `an ordinal after '${cursor.previous.text}', such as '@0'`);
  if (value > LIMITS.ordinal) cursor.reporter.fail(at, `ordinals are limited to @${LIMITS.ordinal}`);
  return { value: Number(value), at };
}

function parseType(cursor: Cursor) {
  cursor.expect(":", "and a type");
  return parseExpression(cursor, "a type");
}

/** What ends most statements. */
const parseTail = (cursor: Cursor) => ({ annotations: parseAnnotations(cursor), docComment: endStatement(cursor) });

function parseParameters(cursor: Cursor, brackets: "()" | "[]"): Name[] {
  const names = cursor.list(brackets, () => cursor.name("the name of a generic parameter")) ?? [];
  const excess = names.at(LIMITS.genericParameters);
  if (excess) {
    cursor.reporter.fail(excess, `a declaration is limited to ${LIMITS.genericParameters} generic parameters`);
  }
  return names;
}

function parseDeclaration(cursor: Cursor, container: Container): Declaration {
  const first = cursor.peek();
  // No word is reserved: `struct @0 :Text` is a field.
  const isMember = container !== "file" && (cursor.sees("@", 1) || cursor.sees(":", 1));
  if (KEYWORDS.includes(first.text) && !isMember) {
    if (container === "enum" || container === "group" || container === "union") {
      cursor.reporter.fail(first, `'${first.text}' cannot stand inside this ${container}; move it outside`);
    }
    return parseKeywordDeclaration(cursor);
  }
  if (container === "file" || (first.kind === "name" && cursor.peek(1).kind === "name" && cursor.sees("{", 2))) {
    if (first.text === "import") {
      cursor.reporter.fail(first, `an import needs a name: using Name = import "file.capnp";`);
    }
    if (first.text === "union" && container !== "file") {
      cursor.reporter.fail(first, `a named union is written '${cursor.peek(1).text} :union'`);
    }
    cursor.unexpected(`a declaration (${KEYWORDS.join(", ")})`);
  }
  if (container === "interface") return parseMethod(cursor);
  if (container !== "enum") return parseStructMember(cursor);
  return { kind: "enumerant", name: cursor.name("an enumerant"), ordinal: parseOrdinal(cursor), ...parseTail(cursor) };
}

function parseKeywordDeclaration(cursor: Cursor): Declaration {
  const kind = cursor.next().text;
  if (kind === "using") {
    const alias = cursor.sees("=", 1) ? cursor.name("a name") : undefined;
    if (alias) cursor.next();
    const target = parseExpression(cursor, "a name or an import");
    const name = alias ?? (target.kind === "member" ? target.name : undefined);
    if (!name) return cursor.reporter.fail(target.at, "this needs a name of its own: using Name = ...;");
    return { kind, name, target, annotations: [], docComment: endStatement(cursor) };
  }
  const name = cursor.name(`a name for the ${kind}`);
  const id = parseId(cursor);
  if (kind === "struct" || kind === "enum" || kind === "interface") {
    const parameters = kind === "enum" ? [] : parseParameters(cursor, "()");
    const superclasses =
      kind === "interface" && cursor.accept("extends")
        ? (cursor.list("()", () => parseExpression(cursor, "an interface")) ?? cursor.unexpected("'(' after 'extends'"))
        : [];
    return {
      kind,
      name,
      id,
      parameters,
      superclasses,
      annotations: parseAnnotations(cursor),
      ...parseBody(cursor, kind),
    };
  }
  if (kind === "const") {
    const type = parseType(cursor);
    cursor.expect("=", "and a value");
    return { kind, name, id, type, value: parseExpression(cursor, "a value"), ...parseTail(cursor) };
  }
  const targets = cursor.list("()", () => parseTargets(cursor)) ?? cursor.unexpected("targets, such as '(field)'");
  return { kind: "annotation", name, id, targets: targets.flat(), type: parseType(cursor), ...parseTail(cursor) };
}

function parseTargets(cursor: Cursor) {
  if (cursor.accept("*")) return ANNOTATION_TARGETS;
  const name = cursor.name("a target or '*'");
  const targets = ANNOTATION_TARGETS.filter((target) => target === name.text);
  if (targets.length > 0) return targets;
  const remedy = suggest(name.text, ANNOTATION_TARGETS) || `; choose from ${ANNOTATION_TARGETS.join(", ")}`;
  return cursor.reporter.fail(name, `'${name.text}' is not a target of annotations${remedy}`);
}

function parseStructMember(cursor: Cursor): FieldSyntax | GroupSyntax {
  const name = cursor.name("a field");
  const group = (kind: GroupSyntax["kind"], groupName: Name, ordinal?: Numbered<number>): GroupSyntax => ({
    kind,
    name: groupName,
    ordinal,
    annotations: parseAnnotations(cursor),
    ...parseBody(cursor, kind),
  });
  if (name.text === "union" && cursor.sees("{")) return group("union", { ...name, text: "" });

  const seesGroup = () => cursor.sees(":") && (cursor.sees("group", 1) || cursor.sees("union", 1));
  const ordinal = seesGroup() ? undefined : parseOrdinal(cursor);
  const pinned = ordinal && cursor.sees("union", 2) && cursor.accept("!");
  if (ordinal && !seesGroup()) return { kind: "field", name, ordinal, ...parseSlot(cursor), ...parseTail(cursor) };

  cursor.expect(":", "before 'union'");
  const kind = cursor.next().text === "union" ? "union" : "group";
  if (ordinal && !pinned) {
    const keep = kind === "union" ? `, or write '@${ordinal.value}!' to keep the layout of existing messages` : "";
    cursor.reporter.report(ordinal.at, `a ${kind} takes no ordinal; remove it${keep}`);
  }
  return group(kind, name, ordinal);
}

function parseSlot(cursor: Cursor) {
  return { type: parseType(cursor), defaultValue: cursor.accept("=") && parseExpression(cursor, "a default value") };
}

function parseMethod(cursor: Cursor): MethodSyntax {
  const name = cursor.name("a method");
  const ordinal = parseOrdinal(cursor);
  const parameters = parseParameters(cursor, "[]");
  const params = parseParamList(cursor);
  if (params.kind === "stream") cursor.reporter.fail(params.at, "'stream' can only stand after '->'");
  const results: ParamList = cursor.accept("->") ? parseParamList(cursor) : { kind: "params", members: [] };
  return { kind: "method", name, ordinal, parameters, params, results, ...parseTail(cursor) };
}

function parseParamList(cursor: Cursor): ParamList {
  const members = cursor.list("()", (index): FieldSyntax => {
    const name = cursor.name("the name of a parameter");
    const ordinal = { value: index, at: name };
    return { kind: "param", name, ordinal, ...parseSlot(cursor), annotations: parseAnnotations(cursor) };
  });
  if (members) return { kind: "params", members };
  const at = cursor.accept("stream");
  if (!at) return { kind: "type", type: parseExpression(cursor, "parameters in '(' and ')', or a struct type") };
  if (!cursor.imports.has(STREAM_SCHEMA)) cursor.imports.set(STREAM_SCHEMA, at);
  return { kind: "stream", at };
}
