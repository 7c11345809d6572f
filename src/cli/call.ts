import { Command } from "commander";
import type { CallOptions } from "./call-run.js";

const EXAMPLES = `
Each ARG is JSON, so a string needs quotes that survive the shell. METHOD may be a dotted path.
Without an ARG, a getter is read.
A stream, a Blob or the body of a Response goes to stdout as it is.

Examples:
  jsrpc call 127.0.0.1:8787 add 1 -2
  jsrpc call unix:/run/api.sock users.find '"ada"' '{"limit": 5}' --json
  jsrpc call --dev my-worker --entrypoint Admin backup > backup.tar
  jsrpc call --dev my-worker --durable-object Cart --name ada total
  jsrpc call wss://shop.example/rpc -H "Authorization: Bearer $TOKEN" orders.count

Exit codes: 0 done, 1 the call failed, 2 wrong usage.`;

export function callCommand(): Command {
  const command = new Command("call");
  const forAddress = (flags: string, description: string) => command.createOption(flags, description).conflicts("dev");
  return command
    .summary("call a method of a service, and print the result")
    .description("Call a method of the service at ADDRESS or a ws: or wss: URL, or of a Worker in a dev server.")
    .usage("[options] ADDRESS METHOD [ARG...]\n       jsrpc call [options] --dev WORKER METHOD [ARG...]")
    .argument("[words...]")
    .option("--json", "print the result as JSON")
    .option("--get", "read METHOD as a property, without trying to call it first")
    .option("--dev <worker>", "call this Worker of a running wrangler dev or Vite, instead of an address")
    .option("--entrypoint <name>", "with --dev, a named entrypoint instead of the default one")
    .addOption(
      command
        .createOption("--durable-object <class>", "with --dev, a Durable Object of this class, by --name or --id")
        .conflicts("entrypoint"),
    )
    .addOption(command.createOption("--name <name>", "the name of the Durable Object").conflicts("id"))
    .option("--id <hex>", "the id of the Durable Object")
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
