import { Command } from "commander";

const EXAMPLES = `
Each line starts with the connection's number, then > for what goes to TARGET or < for what comes back.
Values are shown, so the output may hold secrets. It runs until it is interrupted.

Example:
  jsrpc trace 127.0.0.1:9000 127.0.0.1:8787
  jsrpc call 127.0.0.1:9000 add 1 2    # in another terminal

Exit codes: 0 interrupted, 1 could not listen, 2 wrong usage.`;

export function traceCommand(): Command {
  return new Command("trace")
    .summary("relay connections, and print each frame")
    .description("Relay every connection on LISTEN to TARGET unchanged, and print a line for each frame.")
    .argument("<LISTEN>", "the address to listen on; a port alone is on loopback, and 0 picks a free one")
    .argument("<TARGET>", "the address of a service or of a debug port, or a ws: URL")
    .addHelpText("after", EXAMPLES)
    .action(async (listen: string, target: string, _options, command: Command) => {
      const { runTrace } = await import("./trace-run.js");
      process.exitCode = await runTrace(listen, target, (problem) => command.error(`error: ${problem}`));
    });
}
