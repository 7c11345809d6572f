import { Command, InvalidArgumentError, Option } from "commander";
import type { CommandOptions } from "./conformance-run.js";

const EXAMPLES = `
Examples:
  jsrpc conformance
  jsrpc conformance --workerd --report e-order.html
  jsrpc conformance --adapter my-library.mjs
  jsrpc conformance --serve 127.0.0.1:9000
  jsrpc conformance --server 127.0.0.1:9000 --known-failing known.txt
  jsrpc conformance --filter simulated-pusher/random --seed 7 --runs 10000

Exit codes: 0 passed, 1 a case failed, 2 wrong usage or a set-up error.`;

const RUN_OPTIONS = [
  "server",
  "workerd",
  "adapter",
  "filter",
  "knownFailing",
  "report",
  "seed",
  "runs",
  "timeout",
  "list",
];

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function numberLike(pattern: RegExp, wanted: string): (text: string) => number {
  return (text) => {
    if (!pattern.test(text)) throw new InvalidArgumentError(`It must be ${wanted}.`);
    return Number(text);
  };
}

export function conformanceCommand(): Command {
  const whole = numberLike(/^\d+$/, "a whole number");
  return new Command("conformance")
    .summary("test that an implementation keeps calls in e-order")
    .description(
      "Test that calls keep their order. Without --workerd, --server or --adapter, this library tests itself.",
    )
    .option("--workerd [binary]", "test workerd in both directions (default: the installed workerd package)")
    .addOption(
      new Option("--server <address>", "test a server that hosts the fixture; may be a ws: or wss: URL").conflicts(
        "workerd",
      ),
    )
    .addOption(
      new Option("--adapter <file>", "test another RPC library, which this module describes").conflicts([
        "workerd",
        "server",
      ]),
    )
    .addOption(new Option("--serve <address>", "host the fixture, and print its address").conflicts(RUN_OPTIONS))
    .option(
      "--filter <pattern>",
      "only cases whose suite/name contains this; * is a wildcard; can be repeated",
      collect,
    )
    .option("--list", "print the cases, and run none")
    .option("--seed <number>", "the seed of the first random program (default: 1)", whole)
    .option("--runs <number>", "random programs for each suite (default: 50)", whole)
    .option(
      "--timeout <seconds>",
      "how long a case may go without a frame (default: 5)",
      numberLike(/^\d*\.?\d+$/, "a number of seconds"),
    )
    .option("--known-failing <file>", "cases that are expected to fail, one a line")
    .option("--report <file>", "write a report: .xml for JUnit, .json or .html; can be repeated", collect)
    .addHelpText("after", EXAMPLES)
    .action(async (options: CommandOptions) => {
      const { runCommand } = await import("./conformance-run.js");
      process.exitCode = await runCommand(options);
      // Another library may have left a timer or a socket behind.
      if (options.adapter !== undefined) process.stderr.write("", () => process.stdout.write("", () => process.exit()));
    });
}
