import { readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, isAbsolute, join, posix, relative, resolve, sep } from "node:path";
import type { Files } from "./compiler/run.js";
import { declareFile, type Scope } from "./compiler/scopes.js";
import { abandon, attempt, type Reporter, type Span } from "./diagnostics/diagnostics.js";
import { LIMITS, mebibytes } from "./diagnostics/limits.js";
import { STANDARD_IMPORTS } from "./standard-imports.js";
import { decodeSource } from "./syntax/decode.js";
import { parseFile } from "./syntax/parser.js";

interface Location {
  /** The name in the compiled schema. It decides where generated code goes. */
  readonly name: string;
  /** Absent for a standard import that is built in. */
  readonly path?: string;
  /** Whether it lies on the import path, or beside a file that does. */
  readonly isOnImportPath: boolean;
}

const SYSTEM_FOLDERS = ["/usr/local/include", "/usr/include", "/opt/homebrew/include"];

/** Relative to the working folder when it is inside it. */
export function shownPath(path: string): string {
  const near = relative("", path);
  return near.split(sep)[0] === ".." || isAbsolute(near) ? resolve(path) : near || ".";
}

export function ancestors(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...ancestors(dirname(folder))];
}

const ABSENT = "absent";

/** Differs whenever the file does. */
export function stampOf(path: string): string {
  try {
    const stats = statSync(path);
    return stats.isDirectory() ? "folder" : `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
  } catch (error) {
    // A file that cannot be reached counts as present, so that reading it names the cause.
    return (error as NodeJS.ErrnoException).code === "EACCES" ? "forbidden" : ABSENT;
  }
}

/** Finds, reads and parses files, each once. */
export class Loader implements Files {
  readonly #schemas = new Map<string, Scope | undefined>();
  readonly #locations = new Map<Scope, Location>();
  readonly #imports = new Map<string, Scope | undefined>();
  readonly #ids = new Map<bigint, Span>();

  /** @param consulted Gains every path whose content, or absence, bears on the result, with its stamp. */
  constructor(
    readonly importPaths: readonly string[],
    readonly reporter: Reporter,
    readonly consulted = new Map<string, string>(),
  ) {}

  exists(path: string): boolean {
    const stamp = stampOf(path);
    if (!this.consulted.has(path)) this.consulted.set(path, stamp);
    return stamp !== ABSENT;
  }

  /** A file that the user named: a path on disk, or else an absolute import such as /capnp/schema.capnp. */
  request(file: string, near: string, nameOf: (path: string) => string): Scope {
    const path = resolve(file);
    if (this.exists(path)) return this.#load({ name: nameOf(path), path, isOnImportPath: false }, shownPath(path));
    const location = file.startsWith("/") ? this.#search(file, near) : undefined;
    if (location) return this.#load(location, file);
    const hint = /[*?]/.test(file)
      ? "; patterns are not expanded here, so leave that to a shell or name each file"
      : "";
    return this.reporter.fail(file, `there is no such file${hint}`);
  }

  /** How the command line names each file that has been read, by id. */
  spellings(): Map<bigint, string> {
    const spell = ({ name, path, isOnImportPath }: Location) =>
      path && !isOnImportPath ? shownPath(path) : `/${name}`;
    return new Map(Array.from(this.#locations, ([{ id }, location]) => [id, spell(location)]));
  }

  import(from: Scope, path: string, at: Span): Scope {
    const key = `${from.id} ${path}`;
    if (!this.#imports.has(key)) {
      const imported = attempt(() => this.#load(this.#locate(from, path, at), at));
      this.#imports.set(key, imported);
    }
    return this.#imports.get(key) ?? abandon();
  }

  embed(from: Scope, path: string, at: Span): Uint8Array {
    return this.#read(this.#locate(from, path, at), LIMITS.embedBytes, at);
  }

  #locate(from: Scope, target: string, at: Span): Location {
    const origin = this.#locations.get(from);
    const folder = origin?.path ? dirname(origin.path) : resolve();
    if (target.startsWith("/")) {
      const remedy = "add the folder that holds it with -I";
      return (
        this.#search(target, folder) ?? this.reporter.fail(at, `cannot find "${target}" on the import path; ${remedy}`)
      );
    }
    const path = join(folder, target);
    const name = posix.join(posix.dirname(from.displayName), target);
    const isOnImportPath = Boolean(origin?.isOnImportPath) && !name.startsWith("../");
    if (this.exists(path)) return { name, path, isOnImportPath };
    const remedy = this.#search(`/${target}`, folder) ? `; to search the import path, write "/${target}"` : "";
    return this.reporter.fail(at, `cannot find "${target}" relative to this file${remedy}`);
  }

  // The built-in files come before the system's, which may be too old for the schema or absent on the next machine.
  #search(target: string, near: string): Location | undefined {
    const name = posix.normalize(target).slice(1);
    const within = (folders: readonly string[]) => {
      const path = folders.map((folder) => resolve(folder, name)).find((candidate) => this.exists(candidate));
      return path === undefined ? undefined : { name, path, isOnImportPath: true };
    };
    const packages = [...ancestors(near), ...ancestors(resolve())].map((folder) => join(folder, "node_modules"));
    const builtIn = STANDARD_IMPORTS.has(name) ? { name, isOnImportPath: true } : undefined;
    return within(this.importPaths) ?? builtIn ?? within([...packages, ...SYSTEM_FOLDERS]);
  }

  #load(location: Location, at: Span | string): Scope {
    const { name, path } = location;
    const key = path ? this.#reading(path, at, () => realpathSync(path)) : `built-in:${name}`;
    if (!this.#schemas.has(key)) {
      this.#schemas.set(key, undefined);
      const bytes = this.#read(location, LIMITS.schemaBytes, at);
      const syntax = parseFile(decodeSource(path ? shownPath(path) : `/${name}`, bytes, this.reporter), this.reporter);
      // A project's own copy of a standard file stands in for the built-in one, whose id it shares.
      const copy = path ? undefined : [...this.#locations.keys()].find(({ id }) => id === syntax.id?.value);
      const scope = copy ?? declareFile(syntax, name, this.#ids, this.reporter);
      if (!copy) this.#locations.set(scope, location);
      this.#schemas.set(key, scope);
    }
    return this.#schemas.get(key) ?? abandon();
  }

  #read({ name, path }: Location, limit: number, at: Span | string): Uint8Array {
    if (!path) return Buffer.from(STANDARD_IMPORTS.get(name) ?? "");
    return this.#reading(path, at, () => {
      const stats = statSync(path);
      if (stats.isDirectory()) throw new Error("it is a folder; name the files in it");
      // A pipe or a device might never end.
      if (!stats.isFile()) throw new Error("it is not a regular file");
      if (stats.size > limit) throw new Error(`it has ${stats.size} bytes, and the limit is ${mebibytes(limit)}`);
      return readFileSync(path);
    });
  }

  #reading<T>(path: string, at: Span | string, read: () => T): T {
    try {
      return read();
    } catch (error) {
      return this.reporter.fail(at, `cannot read ${shownPath(path)}: ${(error as Error).message}`);
    }
  }
}
