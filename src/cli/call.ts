import { Command } from "commander";
import type { CallOptions } from "./call-run.js";

const EXAMPLES = `
Each ARG is JSON, so a string needs quotes that survive the shell. METHOD may be a dotted path.
A stream, a Blob or the body of a Response goes to stdout as it is.

Examples:
  jsrpc call 127.0.0.1:8787 add 1 -2
  jsrpc call unix:/run/api.sock users.find '"ada"' '{"limit": 5}' --json
  jsrpc call --dev my-worker --entrypoint Admin backup > backup.tar

Exit codes: 0 done, 1 the call failed, 2 wrong usage.`;

export function callCommand(): Command {
  const command = new Command("call");
  const forAddress = (flags: string, description: string) => command.createOption(flags, description).conflicts("dev");
  return command
    .summary("call a method of a service, and print the result")
    .description("Call a method of the service at ADDRESS, or of a Worker in wrangler dev.")
    .usage("[options] ADDRESS METHOD [ARG...]\n       jsrpc call [options] --dev WORKER METHOD [ARG...]")
    .argument("[words...]")
    .option("--json", "print the result as JSON")
    .option("--dev <worker>", "call this Worker of a running wrangler dev, instead of an address")
    .option("--entrypoint <name>", "with --dev, a named entrypoint instead of the default one")
    .addOption(forAddress("--connect-host <host>", 'the server\'s capnpConnectHost (default: "jsrpc")'))
    .addOption(forAddress("--tls", "connect with TLS; NODE_EXTRA_CA_CERTS adds an authority to trust"))
    .addOption(
      forAddress("-H, --header <header>", '"Name: value" for the server to authorize; can be repeated').argParser(
        (header, earlier: string[] = []) => [...earlier, header],
      ),
    )
    .addHelpText("after", EXAMPLES)
    .action(async (words: string[], options: CallOptions) => {
      const { runCall } = await import("./call-run.js");
      process.exitCode = await runCall(words, options, (problem) => command.error(`error: ${problem}`));
    });
}
