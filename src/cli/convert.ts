import { Command } from "commander";
import { FORMATS, type Format } from "../capnp/wire/formats/formats.js";
import { importPathOption } from "./codegen.js";

const NAMES: readonly string[] = [...FORMATS, "json"];

const EXAMPLES = `
Formats: ${NAMES.join(", ")}.

Examples:
  jsrpc convert packed:json addressbook.capnp AddressBook < book.bin
  jsrpc convert json:binary /workerd/workerd.capnp Config < config.json > config.bin
  jsrpc convert binary:canonical < message.bin | sha256sum

Exit codes: 0 done, 1 errors in the schema or the input, 2 wrong usage.`;

interface Flags {
  readonly importPath?: readonly string[];
  readonly short?: boolean;
}

export function convertCommand(): Command {
  return new Command("convert")
    .summary("convert Cap'n Proto messages among their formats and JSON")
    .description("Read messages from stdin in one format, and write them to stdout in another.")
    .argument("<from:to>", "the two formats")
    .argument("[schema]", "the schema, which only JSON needs")
    .argument("[type]", "the struct that each message is, such as Outer.Inner or 'Map(Text, Person)'")
    .addOption(importPathOption())
    .option("--short", "write each JSON message on one line")
    .addHelpText("after", EXAMPLES)
    .action(async (formats: string, schema: string | undefined, type: string | undefined, flags: Flags, command) => {
      const names = formats.split(":");
      const problem = usageProblem(names, schema, type);
      if (problem) command.error(`error: ${problem}`);
      const [from, to] = names as (Format | "json")[];
      const root = schema !== undefined && type !== undefined ? { schema, type } : undefined;
      const { runConvert } = await import("../codegen/convert-command.js");
      process.exitCode = await runConvert({
        from,
        to,
        root,
        importPaths: flags.importPath,
        short: flags.short ?? false,
      });
    });
}

function usageProblem(names: readonly string[], schema?: string, type?: string): string | undefined {
  if (names.length !== 2) return "give two formats with a colon between them, such as packed:json";
  const unknown = names.find((name) => !NAMES.includes(name));
  if (unknown !== undefined) return `there is no format ${JSON.stringify(unknown)}; choose from ${NAMES.join(", ")}`;
  if (type === undefined && schema !== undefined) return "name the struct after the schema";
  if (type === undefined && names.includes("json")) return "JSON needs a schema, and the name of a struct in it";
  if (process.stdout.isTTY && names[1] !== "json") return `${names[1]} is not text; redirect it to a file or a pipe`;
  return undefined;
}
