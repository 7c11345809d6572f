import type { Reporter, Span } from "../diagnostics/diagnostics.js";
import type { Block, Declaration, FileSyntax, Name, NodeSyntax, Numbered, UsingSyntax } from "../syntax/tree.js";
import { childId } from "./ids.js";

/** A file, or a declaration that has an id and can be named. */
export interface Scope {
  readonly id: bigint;
  readonly syntax: NodeSyntax;
  readonly displayName: string;
  readonly parent?: Scope;
  readonly parameters: readonly string[];
  readonly children: Map<string, Scope>;
  readonly aliases: Map<string, UsingSyntax>;
}

/** The scope itself, then each one around it. */
export function lineage(scope: Scope): Scope[] {
  const scopes = [];
  for (let each: Scope | undefined = scope; each; each = each.parent) scopes.push(each);
  return scopes;
}

export const fileOf = (scope: Scope): Scope => (scope.parent ? fileOf(scope.parent) : scope);

/** Builds the tree of a file's scopes, and checks the names in it. `ids` holds the ids of the whole run. */
export function declareFile(file: FileSyntax, name: string, ids: Map<bigint, Span>, reporter: Reporter): Scope {
  function declare(syntax: NodeSyntax, displayName: string, parent?: Scope): Scope {
    // A file with no id gets a stand-in: it needs none, or has been reported and is still to be checked.
    let id = syntax.id?.value ?? childId(parent?.id ?? 0n, parent ? syntax.name.text : displayName);
    const at = syntax.id?.at ?? syntax.name;
    const holder = ids.get(id);
    if (holder) {
      reporter.report(at, `the id @0x${id.toString(16)} is already used at ${reporter.where(holder)}`);
      id = childId(id, String(ids.size));
    }
    ids.set(id, at);

    const parameters = "parameters" in syntax ? syntax.parameters : [];
    checkUnique(parameters, reporter);
    const scope: Scope = {
      id,
      syntax,
      displayName,
      parent,
      parameters: parameters.map(({ text }) => text),
      children: new Map(),
      aliases: new Map(),
    };
    if (!("members" in syntax)) return scope;
    checkNames(syntax.members, reporter);
    for (const member of syntax.members) {
      const { text } = member.name;
      if (scope.children.has(text) || scope.aliases.has(text)) continue;
      if (member.kind === "using") scope.aliases.set(text, member);
      else if (isNode(member)) {
        scope.children.set(text, declare(member, displayName + (parent ? "." : ":") + text, scope));
      }
    }
    return scope;
  }
  return declare(file, name);
}

const isType = ({ kind }: Declaration) => kind === "struct" || kind === "enum" || kind === "interface";

const isNode = (member: Declaration): member is Exclude<NodeSyntax, FileSyntax> =>
  isType(member) || member.kind === "const" || member.kind === "annotation";

function checkUnique(names: readonly Name[], reporter: Reporter): void {
  const seen = new Map<string, Name>();
  for (const name of names) {
    const first = seen.get(name.text);
    const what = name.text ? `'${name.text}'` : "an unnamed union";
    if (first) reporter.report(name, `${what} is already declared at ${reporter.where(first)}`);
    else seen.set(name.text, name);
  }
}

function checkNames(members: readonly Declaration[], reporter: Reporter): void {
  // The members of an unnamed union share the names of the block around it.
  const named = members.flatMap((member) =>
    member.kind === "union" && !member.name.text ? [member, ...member.members.filter(({ name }) => name.text)] : member,
  );
  checkUnique(
    named.map(({ name }) => name),
    reporter,
  );
  for (const member of named) {
    if (!member.name.text) continue;
    checkStyle(member, reporter);
    if (member.kind === "group" || member.kind === "union") checkNames(member.members, reporter);
    if (member.kind !== "method") continue;
    checkUnique(member.parameters, reporter);
    for (const list of [member.params, member.results]) {
      const params = list.kind === "params" ? list.members : [];
      checkUnique(
        params.map(({ name }) => name),
        reporter,
      );
    }
  }
}

// The language enforces one style so that each generator can convert it to its own.
function checkStyle(member: Declaration, reporter: Reporter): void {
  let capital = isType(member);
  if (member.kind === "using") {
    const target = member.target.kind === "application" ? member.target.generic : member.target;
    capital = !("name" in target && /^[a-z]/.test(target.name.text));
  }
  const { text } = member.name;
  if ((capital ? /^[A-Z][^_]*$/ : /^[a-z][^_]*$/).test(text)) return;
  const words = (/[a-z]/.test(text) ? text : text.toLowerCase()).split("_").filter(Boolean);
  const styled = words.map(
    (word, at) => (capital || at ? word[0].toUpperCase() : word[0].toLowerCase()) + word.slice(1),
  );
  const rule = text.includes("_")
    ? "names cannot contain underscores"
    : `the name of this ${member.kind} must start with a ${capital ? "capital" : "lower-case"} letter`;
  reporter.report(member.name, /^[a-z]/i.test(styled.join("")) ? `${rule}; write '${styled.join("")}'` : rule);
}

/** Sorts members by ordinal, and checks that the ordinals count up from zero. */
export function inOrdinalOrder<T>(
  members: readonly T[],
  ordinalOf: (member: T) => Numbered<number>,
  blocks: readonly Block[],
  reporter: Reporter,
): T[] {
  const sorted = members.toSorted((a, b) => ordinalOf(a).value - ordinalOf(b).value);
  const complete = blocks.every(({ unparsed }) => unparsed.size === 0);
  let last: Numbered<number> | undefined;
  for (const ordinal of sorted.map(ordinalOf)) {
    const expected = last ? last.value + 1 : 0;
    if (last?.value === ordinal.value) {
      reporter.report(ordinal.at, `the ordinal @${ordinal.value} is already used at ${reporter.where(last.at)}`);
      continue;
    }
    if (ordinal.value > expected && complete) {
      reporter.report(ordinal.at, `the ordinal @${expected} is skipped; ordinals count up from @0 without gaps`);
    }
    last = ordinal;
  }
  return sorted;
}
