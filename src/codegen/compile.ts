import { dirname, isAbsolute, parse, relative, resolve, sep } from "node:path";
import { compileFiles } from "./compiler/nodes.js";
import { writeRequest } from "./compiler/request.js";
import { declareRoot } from "./compiler/root-type.js";
import { Run } from "./compiler/run.js";
import { attempt, Reporter } from "./diagnostics/diagnostics.js";
import { ancestors, Loader } from "./loader.js";

export interface Compilation {
  /** A framed, unpacked CodeGeneratorRequest. */
  readonly request: Uint8Array;
  /** The deepest folder that holds all the files. */
  readonly root: string;
  /** How the command line names each file that was read, by id. */
  readonly spellings: ReadonlyMap<bigint, string>;
}

export interface CompilationOptions {
  readonly importPaths?: readonly string[];
  /** Name files from the working folder, as `capnp compile` does, rather than from `root`. */
  readonly capnpNames?: boolean;
  /** Gains every path that bears on the result, with its stamp, even when the run fails. */
  readonly consulted?: Map<string, string>;
  /** A struct as the first file would spell it, such as `Map(Text, Person)`. That file gains a constant of this type. */
  readonly rootType?: string;
}

const nameWithin = (folder: string, path: string) => relative(folder, path).split(sep).join("/");

export function holds(folder: string, path: string): boolean {
  const name = nameWithin(folder, path);
  return name.split("/")[0] !== ".." && !isAbsolute(name);
}

/** Throws a SchemaError with every error that it finds. */
export function compileSchemas(files: readonly string[], options: CompilationOptions = {}): Compilation {
  const { importPaths = [], capnpNames, consulted, rootType } = options;
  const reporter = new Reporter();
  const loader = new Loader(importPaths, reporter, consulted);
  for (const folder of importPaths) {
    if (!loader.exists(resolve(folder))) reporter.report(folder, "this folder of the import path does not exist");
  }

  const paths = files.map((file) => resolve(file)).filter((path) => loader.exists(path));
  const candidates = paths.length > 0 ? ancestors(dirname(paths[0])) : [];
  const root = candidates.find((folder) => paths.every((path) => holds(folder, path))) ?? resolve();
  const nameOf = (path: string) => {
    const base = capnpNames ? resolve() : root;
    return nameWithin(holds(base, path) ? base : parse(path).root, path);
  };

  // An absolute import is looked for where the first schema would find it.
  const near = candidates[0] ?? root;
  const scopes = new Set(files.flatMap((file) => attempt(() => loader.request(file, near, nameOf)) ?? []));
  const run = new Run(loader, reporter);
  const [first] = scopes;
  if (first && rootType !== undefined) attempt(() => declareRoot(run, first, rootType));
  const request = compileFiles(run, [...scopes]);
  reporter.throwIfAny();
  return { request: writeRequest(request), root, spellings: loader.spellings() };
}
