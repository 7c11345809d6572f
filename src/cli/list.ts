import { Command } from "commander";

const NOTES = `
It shows the Workers of every wrangler dev and Vite on this machine, and the services of serveDev.
Values of vars and secrets are never shown.

Exit codes: 0 done, 1 the registry cannot be read, 2 wrong usage.`;

export function listCommand(): Command {
  return new Command("list")
    .summary("show the running Workers")
    .description("Show the running Workers, with their entrypoints, Durable Objects and bindings.")
    .option("--json", "print the list as JSON")
    .addHelpText("after", NOTES)
    .action(async (options: { json?: boolean }) => {
      const { runList } = await import("./list-run.js");
      process.exitCode = await runList(options.json === true);
    });
}
