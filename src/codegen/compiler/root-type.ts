import { Cursor } from "../syntax/cursor.js";
import { parseExpression } from "../syntax/expressions.js";
import { tokenize } from "../syntax/lexer.js";
import { childId } from "./ids.js";
import { resolveAs } from "./resolve.js";
import type { Run } from "./run.js";
import type { Scope } from "./scopes.js";

/** No schema can declare this name, which has an underscore. */
export const ROOT_CONSTANT = "root_";

/** Adds a constant of the struct type that `text` spells in `file`, so that the request holds it with its bindings. */
export function declareRoot(run: Run, file: Scope, text: string): void {
  const cursor = new Cursor(tokenize({ path: "TYPE", text }, run.reporter), run.reporter);
  const type = parseExpression(cursor, "the name of a struct");
  if (cursor.peek().kind !== "end") cursor.unexpected("the end of the type");
  resolveAs({ run, scope: file }, type, "struct");
  const { at } = type;
  const name = { ...at, text: ROOT_CONSTANT };
  file.children.set(ROOT_CONSTANT, {
    id: childId(file.id, ROOT_CONSTANT),
    syntax: { kind: "const", name, type, value: { kind: "tuple", items: [], at }, annotations: [] },
    displayName: `${file.displayName}:${ROOT_CONSTANT}`,
    parent: file,
    parameters: [],
    children: new Map(),
    aliases: new Map(),
  });
}
