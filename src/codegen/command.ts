import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { compileSchemas } from "./compile.js";
import { formatDiagnostics, SchemaError } from "./diagnostics/diagnostics.js";
import { shownPath, stampOf } from "./loader.js";
import { emit, emitSchemas } from "./output.js";
import { openRequest } from "./typescript/request.js";

export interface CommandOptions {
  readonly out?: string;
  readonly importPath?: readonly string[];
  readonly target: "ts" | "capnp-es" | "request";
  readonly check?: boolean;
  readonly watch?: boolean;
}

const POLL_MILLISECONDS = 200;
const STYLES = { place: "1", error: "1;31" };

/** `jsrpc codegen`, once its arguments are checked. Resolves to the exit code. The file "-" is a request on stdin. */
export async function runCodegen(files: readonly string[], options: CommandOptions): Promise<number> {
  for (;;) {
    const consulted = new Map<string, string>();
    const code = await runOnce(files, options, consulted).catch(printFailure);
    if (!options.watch) return code;
    console.error("Watching for changes. Press Ctrl+C to stop.");
    // Polling sees files that do not exist yet, editors that save by renaming, and network or container mounts.
    while ([...consulted].every(([path, stamp]) => stampOf(path) === stamp)) await sleep(POLL_MILLISECONDS);
  }
}

async function runOnce(files: readonly string[], options: CommandOptions, consulted: Map<string, string>) {
  const { out, importPath: importPaths, target, check } = options;
  if (target === "request") {
    process.stdout.write(compileSchemas(files, { importPaths, consulted, capnpNames: true }).request);
    return 0;
  }
  const generated =
    files[0] === "-"
      ? await emit(await readRequest(), out ?? ".", { target, check })
      : await emitSchemas(files, { out, importPaths, consulted, target, check });
  const stale = generated.filter((file) => file.stale).map(({ path }) => shownPath(path));
  if (check && stale.length > 0) {
    for (const path of stale) console.error(`${path} is missing or out of date`);
    console.error("Run this command again without --check.");
    return 1;
  }
  for (const path of stale) console.log(`Wrote ${path}`);
  if (stale.length === 0) console.log(`${generated.length} file${generated.length === 1 ? " is" : "s are"} up to date`);
  return 0;
}

async function readRequest(): Promise<Uint8Array> {
  const bytes = await buffer(process.stdin);
  try {
    if (openRequest(bytes).requestedFiles.length > 0) return bytes;
  } catch {
    // The message below says more than the reader's does.
  }
  throw new Error("stdin holds no CodeGeneratorRequest; pipe in `capnp compile -o- FILE`, or name the schema files");
}

/** Gives the exit code. */
export function printFailure(error: unknown): number {
  const coloured = process.stderr.isTTY && process.stderr.hasColors();
  const paint = (role: keyof typeof STYLES, text: string) => (coloured ? `\x1b[${STYLES[role]}m${text}\x1b[0m` : text);
  if (error instanceof SchemaError) console.error(formatDiagnostics(error.diagnostics, paint));
  else console.error(`${paint("error", "error:")} ${(error as Error).message}`);
  return 1;
}
