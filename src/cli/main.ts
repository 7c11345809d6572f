#!/usr/bin/env node
import { once } from "node:events";
import { fstatSync } from "node:fs";
import { createRequire } from "node:module";
import { Command } from "commander";
import { withoutSecrets } from "../platform/urls.js";
import { callCommand } from "./call.js";
import { codegenCommand } from "./codegen.js";
import { conformanceCommand } from "./conformance.js";
import { convertCommand } from "./convert.js";
import { idCommand } from "./id.js";
import { listCommand } from "./list.js";
import { replCommand } from "./repl.js";
import { traceCommand } from "./trace.js";

const commands = [
  // In the order of the help text.
  codegenCommand(),
  convertCommand(),
  idCommand(),
  conformanceCommand(),
  listCommand(),
  replCommand(),
  callCommand(),
  traceCommand(),
];

const USAGE_ERROR = 2;
const PLUGIN_WAIT_MILLISECONDS = 2000;

/** `capnp compile -o` starts a plugin with no arguments, and at once writes its request into a pipe. */
async function startedAsPlugin(): Promise<boolean> {
  if (process.argv.length > 2 || !fstatSync(0).isFIFO()) return false;
  await once(process.stdin, "readable", { signal: AbortSignal.timeout(PLUGIN_WAIT_MILLISECONDS) }).catch(() => {});
  return process.stdin.readableLength > 0;
}

/** An error of usage quotes the word that is out of place, which may be a URL. */
function hideSecrets(text: string, word: string): string {
  return text.replaceAll(word, () => withoutSecrets(word));
}

const { version } = createRequire(import.meta.url)("../../package.json");
const program = new Command("jsrpc")
  .description("Tools for workerd's RPC protocol and for Cap'n Proto schemas.")
  .version(version)
  .addHelpText("after", "\nExamples:\n  jsrpc call 127.0.0.1:9000 add 1 2\n  jsrpc codegen --help");
for (const command of commands) program.addCommand(command);
for (const command of [program, ...commands]) {
  command
    .configureOutput({ outputError: (text, write) => write(process.argv.reduce(hideSecrets, text)) })
    .showHelpAfterError("Add --help for usage.")
    .exitOverride(({ exitCode }) => process.exit(exitCode && USAGE_ERROR));
}

// A reader such as `head` may close the pipe early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
  process.exit();
});

await program.parseAsync((await startedAsPlugin()) ? ["codegen", "-"] : process.argv.slice(2), { from: "user" });
