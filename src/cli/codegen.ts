import { Command, Option } from "commander";
import type { CommandOptions } from "../codegen/command.js";

const EXAMPLES = `
Examples:
  jsrpc codegen schema/*.capnp --out src/generated
  jsrpc codegen schema/*.capnp --out src/generated --check
  jsrpc codegen /workerd/workerd.capnp --out src/generated
  jsrpc codegen api.capnp --target request | capnpc-capnp
  capnp compile -o ./node_modules/.bin/jsrpc:src/generated api.capnp

Exit codes: 0 done, 1 errors or stale output, 2 wrong usage.`;

export function importPathOption(): Option {
  const description = 'a folder to search for imports that start with "/"; can be repeated';
  return new Option("-I, --import-path <dir>", description).argParser((folder, earlier: string[] = []) => [
    ...earlier,
    folder,
  ]);
}

export function codegenCommand(): Command {
  return new Command("codegen")
    .summary("generate TypeScript from Cap'n Proto schemas")
    .description("Write <name>.ts for each <name>.capnp.")
    .argument("<files...>", "schemas, or - for a CodeGeneratorRequest on stdin")
    .option("--out <dir>", "the folder to write to (default: beside each schema)")
    .addOption(importPathOption())
    .addOption(
      new Option("--target <target>", "typed values, clients and servers; capnp-es classes; or a request on stdout")
        .choices(["ts", "capnp-es", "request"])
        .default("ts"),
    )
    .addOption(new Option("--check", "write nothing, and exit with 1 if the output is stale").conflicts("watch"))
    .option("--watch", "run again whenever a schema or one of its imports changes")
    .addHelpText("after", EXAMPLES)
    .action(async (files: string[], options: CommandOptions, command: Command) => {
      const problem = usageProblem(files, options);
      if (problem) command.error(`error: ${problem}`);
      const { runCodegen } = await import("../codegen/command.js");
      process.exitCode = await runCodegen(files, options);
    });
}

function usageProblem(files: readonly string[], options: CommandOptions): string | undefined {
  const { target, out, check, watch, importPath } = options;
  if (files.includes("-") && (files.length > 1 || watch || importPath || target === "request")) {
    return "- reads one compiled request, so it takes no other files, -I, --watch or --target request";
  }
  if (target !== "request") return undefined;
  if (out !== undefined || check || watch)
    return "--target request writes to stdout, so it takes no --out, --check or --watch";
  return process.stdout.isTTY
    ? "--target request writes binary; pipe it to a plugin or redirect it to a file"
    : undefined;
}
