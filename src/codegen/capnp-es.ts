import { type Struct, utils } from "capnp-es";
import type { Node } from "capnp-es/capnp/schema";
import { MissingFiles } from "./diagnostics/missing-files.js";
import { type FilePlace, specifierOf } from "./typescript/module.js";
import { openRequest } from "./typescript/request.js";
import { quote } from "./typescript/text.js";

/** A declaration of another file, as capnp-es names its class. */
interface Foreign {
  readonly name: string;
  readonly file: { readonly id: bigint; readonly name: string };
}

/** The standard schemas for which capnp-es ships a module, and those for which it does not. */
const SHIPPED = /^capnp\/(c\+\+|persistent|rpc|rpc-twoparty|schema)\.capnp$/;
const NOT_SHIPPED = /^capnp\/(stream|compat\/json)\.capnp$/;
/** Stands for a foreign declaration, by its number, in capnp-es's output. No schema can spell a name so. */
const PLACEHOLDER = /\bForeign\$\$(\d+)(\$\w+)?/g;

/**
 * capnp-es's own struct classes, by output path. The imports are written here, since its own go astray for absolute
 * paths, for a name that two files declare, and for a type that is reached through an alias.
 */
export async function generateCapnpEs(request: Uint8Array): Promise<Map<string, string>> {
  const { compileAll } = await loadCompiler();
  const run = Array.from(openRequest(request).requestedFiles, ({ id, filename, imports }) => ({
    id,
    name: filename,
    imports: new Map(Array.from(imports, (each) => [each.id, each.name])),
  }));
  const outputs = new Map<string, string>();
  const missing = new Map<bigint, string>();
  try {
    for (const file of run) {
      const { bytes, foreign } = requestFor(file, request);
      const { files } = await compileAll(Buffer.from(bytes), { ts: true });
      const from = (target: Foreign) => specifierFor(target, file, run, missing);
      for (const [path, text] of files) outputs.set(path, withImports(text, foreign, from));
    }
  } catch (cause) {
    throw new Error(`capnp-es cannot generate this schema (${(cause as Error).message}); try --target ts`, { cause });
  }
  if (missing.size > 0) throw new MissingFiles(missing);
  return outputs;
}

// capnp-es prints its output with TypeScript's compiler API, which TypeScript 7 does not have.
async function loadCompiler() {
  const typescript = await import("typescript").catch(() => undefined);
  if (typeof typescript?.default?.createPrinter === "function") return import("capnp-es/compiler");
  throw new Error(
    "--target capnp-es needs TypeScript 5.7 to 6, which capnp-es prints its output with. " +
      "Run `npm install --save-dev typescript@6`, or use --target ts, which needs nothing more.",
  );
}

/** Replacing what is still attached makes capnp-es zero eight times its length. */
function detach(owner: Struct, pointerIndex: number): void {
  utils.erasePointer(utils.getPointer(pointerIndex, owner));
}

/** A request for `file` alone, with no imports, and with a placeholder as the name of each foreign declaration. */
function requestFor(file: FilePlace, request: Uint8Array): { bytes: ArrayBuffer; foreign: Foreign[] } {
  const root = openRequest(request);
  const nodes = new Map(Array.from(root.nodes, (node) => [node.id, node]));
  const fileOf = (node: Node | undefined): Node | undefined =>
    !node || node._isFile ? node : fileOf(nodes.get(node.scopeId));
  const foreign: Foreign[] = [];
  for (const node of nodes.values()) {
    // A method's params have no scope, and are named where they are declared.
    const home = fileOf(node);
    if (!home || home.id === file.id || node._isFile) continue;
    const path = node.displayName.slice(home.displayName.length + 1).split(".");
    const name = path.map((part) => part[0].toUpperCase() + part.slice(1)).join("_");
    foreign.push({ name, file: { id: home.id, name: home.displayName } });
    detach(node, 0);
    node.displayName = `:Foreign$$${foreign.length - 1}`;
  }

  detach(root, 1);
  const only = root._initRequestedFiles(1).get(0);
  only.id = file.id;
  only.filename = file.name;

  // capnp-es pastes doc comments into block comments as they are, so one could end its comment and go on as code.
  for (const info of root.sourceInfo) {
    for (const documented of [info, ...info.members]) {
      const { docComment } = documented;
      if (!docComment.includes("*/")) continue;
      detach(documented, 0);
      documented.docComment = docComment.replaceAll("*/", "*\\/");
    }
  }
  return { bytes: root.segment.message.toArrayBuffer(), foreign };
}

function specifierFor(
  { name, file }: Foreign,
  from: FilePlace,
  run: FilePlace[],
  missing: Map<bigint, string>,
): string {
  if (SHIPPED.test(file.name)) return `capnp-es/${file.name.replace(/\.capnp$/, "")}`;
  if (NOT_SHIPPED.test(file.name) && !run.some(({ id }) => id === file.id)) {
    throw new Error(`it has no class for ${name} of /${file.name}`);
  }
  return specifierOf(file, from, run, missing);
}

/** Gives each placeholder a name that is free in this file, and imports it. */
function withImports(text: string, foreign: readonly Foreign[], from: (target: Foreign) => string): string {
  const taken = new Set(
    Array.from(text.matchAll(/^export (?:class|const|type|interface) ([\w$]+)/gm), ([, name]) => name),
  );
  const locals = new Map<string, string>();
  const imports = new Map<string, string[]>();
  const code = text.replace(PLACEHOLDER, (placeholder, number, suffix = "") => {
    const target = foreign[number];
    let local = locals.get(placeholder);
    if (local !== undefined || !target) return local ?? placeholder;
    const name = target.name + suffix;
    local = name;
    for (let count = 2; taken.has(local); count++) local = `${name}$${count}`;
    taken.add(local);
    locals.set(placeholder, local);
    const specifier = from(target);
    imports.set(specifier, [...(imports.get(specifier) ?? []), local === name ? name : `${name} as ${local}`]);
    return local;
  });
  const lines = Array.from(imports, ([path, names]) => `import { ${names.sort().join(", ")} } from ${quote(path)};\n`);
  return code.replace(/^import \* as \$ from "capnp-es";\r?\n/m, (runtime) => runtime + lines.join(""));
}
