import { Command } from "commander";
import type { ReplOptions } from "./repl-target.js";

const EXAMPLES = `
Without WORKER it takes the project in this folder, and starts it unless it is running.
Outside a project it takes the only running Worker. The prompt has env and worker, and awaits each result.

Examples:
  jsrpc repl
  jsrpc repl shop --eval 'env.DB.prepare("SELECT * FROM products").all()'

Exit codes: 0 done, 1 no Worker, or code from --eval or a pipe threw, 2 wrong usage.`;

export function replCommand(): Command {
  return new Command("repl")
    .summary("give a prompt with a Worker's env")
    .description("Give a JavaScript prompt with the env of a running Worker, or of the project in this folder.")
    .argument("[WORKER]", "the name of a running Worker")
    .option("-e, --eval <code>", "run this, print its result, and exit")
    .option("-c, --config <path>", "the project's wrangler config")
    .option("--env <name>", "an environment of that config")
    .addHelpText("after", EXAMPLES)
    .action(async (name: string | undefined, options: ReplOptions, command: Command) => {
      if (name !== undefined && (options.config ?? options.env) !== undefined) {
        command.error("error: --config and --env choose a project, so leave out WORKER.");
      }
      const { runRepl } = await import("./repl-run.js");
      const code = await runRepl(name, options);
      // The user's code may have left a timer running.
      process.stdout.write("", () => process.exit(code));
    });
}
