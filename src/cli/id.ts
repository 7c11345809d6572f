import { Command } from "commander";

export function idCommand(): Command {
  return new Command("id")
    .summary("make an id for a new Cap'n Proto schema")
    .description("Print a random id. With a semicolon after it, it is the first line of a new schema.")
    .action(async () => {
      const { freshId } = await import("../codegen/syntax/fresh-id.js");
      console.log(freshId());
    });
}
