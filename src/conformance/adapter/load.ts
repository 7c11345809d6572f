import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { after } from "../../platform/timers.js";
import { messageOf } from "../../trace/text.js";
import { type ConformanceAdapter, checkAdapter } from "./adapter.js";

/** An adapter, or the path or `file:` URL of a module whose default export is one. */
export type AdapterSource = ConformanceAdapter | string | URL;

/** Without a limit, a top-level await that never ends would let the process exit in silence. */
const LOAD_TIMEOUT_MS = 30_000;
const OWN_FORM = "Write `export default { name, features, serve, connect }`";

/** The path as it was given, if the source is a file. */
export function fileOf(source: AdapterSource): string | undefined {
  if (typeof source === "string") return source.startsWith("file:") ? fileURLToPath(source) : source;
  return source instanceof URL ? fileURLToPath(source) : undefined;
}

/** Runs the module, if the source is one. Throws, with the remedy, if it gives no adapter. */
export async function loadAdapter(source: AdapterSource): Promise<ConformanceAdapter> {
  const file = fileOf(source);
  if (file === undefined) return checkAdapter(source, "The adapter");
  if (file === "") throw new TypeError("The path of the adapter is empty. Give the path of a JavaScript module.");
  const path = resolve(file);
  let stopTimer = (): void => {};
  let module: Record<string, unknown>;
  try {
    checkFile(path);
    module = await new Promise((loaded, failed) => {
      const late = `it had not loaded after ${LOAD_TIMEOUT_MS / 1000} s. Look for a top-level await that never ends.`;
      stopTimer = after(LOAD_TIMEOUT_MS, () => failed(new Error(late)));
      import(pathToFileURL(path).href).then(loaded, (cause) => failed(new Error(explain(cause, path), { cause })));
    });
  } catch (cause) {
    throw new Error(`Cannot load the adapter "${file}": ${messageOf(cause)}`, { cause });
  } finally {
    stopTimer();
  }
  // A compiler that writes CommonJS puts the default export inside module.exports.
  const exported = module.default as { __esModule?: boolean; default?: unknown } | undefined;
  const adapter = exported?.__esModule ? exported.default : exported;
  if (adapter === undefined) throw new TypeError(`The adapter "${file}" has no default export. ${OWN_FORM}.`);
  return checkAdapter(adapter, `The adapter "${file}"`);
}

/** Node would report these as a missing package, or as a syntax error. */
function checkFile(path: string): void {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (thrown) {
    const { code } = thrown as NodeJS.ErrnoException;
    if (code === "EISDIR") throw new Error("it is a folder. Give the path of a JavaScript module.");
    if (code === "ENOENT") throw new Error(`there is no file ${path}. Give the path of a JavaScript module.`);
    throw thrown;
  }
  if (bytes.subarray(0, 4).includes(0)) throw new Error("it is UTF-16 or binary. Save it as UTF-8.");
  if (bytes.toString().trim() === "") throw new Error(`it is empty. ${OWN_FORM}.`);
}

const AS_MODULE = 'Name it .mjs, or set "type": "module" in the nearest package.json.';

function explain(thrown: unknown, path: string): string {
  const [message] = messageOf(thrown).split("\n");
  const code = (thrown as NodeJS.ErrnoException | undefined)?.code;
  if (code === "ERR_MODULE_NOT_FOUND" || code === "MODULE_NOT_FOUND") {
    return `${message}. Install or create what it imports, where the adapter can find it.`;
  }
  if (code === "ERR_UNKNOWN_FILE_EXTENSION" || code === "ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX") {
    return /\.[cm]?tsx?$/.test(path)
      ? "this Node cannot run its TypeScript. Compile it, or set NODE_OPTIONS='--import tsx'."
      : `${message}. Name it .mjs, .cjs or .js.`;
  }
  if (path.endsWith(".json")) return "it is JSON, but an adapter has functions. Write it as a JavaScript module.";
  const place = placeOf(thrown, path);
  // Node gives this mistake no code.
  const isModule = thrown instanceof SyntaxError && /outside a module|Unexpected token 'export'/.test(message);
  if (isModule) return `Node read it as CommonJS. ${AS_MODULE}`;
  return `${thrown instanceof Error ? thrown.name : "it threw"}${place}: ${message}`;
}

/** Such as ` on line 3`, if the fault is in the adapter's own file. */
function placeOf(thrown: unknown, path: string): string {
  // The error of a module that does not parse has no position, but Node's own report of it does.
  const checked = thrown instanceof SyntaxError && spawnSync(process.execPath, ["--check", path], { encoding: "utf8" });
  const report = `${checked ? checked.stderr : ""}${(thrown as Error | undefined)?.stack}`;
  const rests = [path, pathToFileURL(path).href].map((name) => report.split(`${name}:`)[1]);
  const line = Number.parseInt(rests.find(Boolean) ?? "", 10);
  return line ? ` on line ${line}` : "";
}
