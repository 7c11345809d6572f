import { once } from "node:events";
import { homedir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Recoverable, start } from "node:repl";
import { inspect } from "node:util";
import { messageOf } from "../trace/text.js";
import { forPeople } from "./call-run.js";
import { evaluate, Unfinished } from "./evaluate.js";
import { openTarget, type ReplOptions, type Target } from "./repl-target.js";
import { harmless, hasColors, write } from "./terminal.js";

/** Gives the exit code. */
export async function runRepl(name: string | undefined, options: ReplOptions): Promise<number> {
  let target: Target;
  try {
    target = await openTarget(name, options);
  } catch (thrown) {
    console.error(harmless(messageOf(thrown)));
    return 1;
  }
  const { env, worker } = target;
  const get = (): object => {
    if (env instanceof Error) throw env;
    return env;
  };
  Object.defineProperties(globalThis, {
    env: { get, configurable: true },
    worker: { value: worker, configurable: true },
  });
  try {
    if (options.eval !== undefined) await runLines([options.eval]);
    else if (process.stdin.isTTY) await prompt(target);
    else await runLines(createInterface({ input: process.stdin, crlfDelay: Infinity }));
    return 0;
  } catch (thrown) {
    report(thrown);
    return 1;
  } finally {
    await target.close();
  }
}

function report(thrown: unknown): void {
  console.error(harmless(thrown instanceof Error ? `${thrown.name}: ${thrown.message}` : inspect(thrown)));
}

/** Each line waits for the one before it, and the first error ends the run. */
async function runLines(lines: Iterable<string> | AsyncIterable<string>): Promise<void> {
  let code = "";
  let unfinished: Unfinished | undefined;
  for await (const line of lines) {
    code = unfinished ? `${code}\n${line}` : line;
    unfinished = undefined;
    try {
      const value = await evaluate(code);
      if (value !== undefined) await write(`${forPeople(value)}\n`);
    } catch (thrown) {
      if (!(thrown instanceof Unfinished)) throw thrown;
      unfinished = thrown;
    }
  }
  if (unfinished) throw unfinished;
}

async function prompt({ title, env }: Target): Promise<void> {
  const summary = env instanceof Error ? env.message : `env has: ${Object.keys(env).join(", ") || "nothing"}`;
  await write(harmless(`${title}\n${summary}\n`));
  process.on("unhandledRejection", report);
  const server = start({
    useGlobal: true,
    ignoreUndefined: true,
    writer: (value) => inspect(value, { depth: 6, colors: hasColors() }),
    eval(code, _context, _file, done) {
      evaluate(code).then(
        (value) => done(null, value),
        (thrown) => {
          if (thrown instanceof Unfinished) return done(new Recoverable(thrown), undefined);
          report(thrown);
          done(null, undefined);
        },
      );
    },
  });
  server.setupHistory(process.env.JSRPC_REPL_HISTORY ?? join(homedir(), ".jsrpc_repl_history"), () => {});
  await once(server, "exit");
}
