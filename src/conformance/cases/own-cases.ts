import type { Program } from "../portable/program.js";
import {
  create,
  dispose,
  echo,
  forward,
  go,
  HELD,
  NESTED,
  type Parts,
  programOf,
  resolve,
  send,
} from "../programs/steps.js";
import type { Case } from "./named-cases.js";

const P = "plain";
const own = (parts: Parts): Program => ({ ...programOf(...parts), ownPromises: true });

/** What this library promises and some release of workerd does not keep. They run only between copies of it. */
export const OWN_CASES: Case[] = (
  [
    [
      "path-then-stub",
      "Calls on a stub follow those on the path that led to it.",
      [create("p", "b", NESTED), send("p", P, "stream"), resolve("s", "p"), send("p", P), send("s", P)],
    ],
    [
      "path-then-returned-stub",
      "Calls on a stub that was passed back follow those on the path that led to it.",
      [echo("p", "a", "b", NESTED), send("p", P), resolve("s", "p"), send("s", P)],
    ],
    [
      "path-then-disposal",
      "A call on a path into a result is delivered though the result is disposed of at once.",
      [create("p", "b", NESTED), resolve("s", "p"), send("p", P), dispose("p"), send("s", P)],
    ],
    [
      "stream-passed-to-the-host",
      "A stream that the callee passes to an object of its own arrives whole.",
      [send("b", forward("b", "stream"))],
    ],
    [
      "stream-through-a-path",
      "Streams that a path into a result passes on keep their bytes in order.",
      [echo("p", "b", "a", { ...HELD, ...NESTED }), send("p", "stream", "download", P), go("b")],
    ],
  ] as [string, string, Parts][]
).map(([name, description, parts]) => ({ name: `beyond-workerd/${name}`, description, program: own(parts) }));

/** Programs that are small enough for the simulated network to try every schedule. */
export const SMALL_CASES: Case[] = (
  [
    ["externals", "calls with a signal and a stream", [send("b", "signal", P, "stream")]],
    ["promise", "a promise and its stub", [create("p", "b"), send("p", P, P), resolve("s", "p"), send("s", P)]],
    ["held", "a held promise", [create("p", "b", HELD), send("p", P), go("b"), send("p", P)]],
    ["loopback", "a stub that comes back", [echo("p", "b", "a"), send("p", P, P), resolve("s", "p"), send("s", P)]],
    [
      "loopback-path",
      "a path to a stub that comes back",
      [echo("p", "b", "a", NESTED), send("p", P), resolve("s", "p"), send("s", P)],
    ],
    ["hand-over", "a hand-over to a third party", [send("b", P), send("c", forward("b", P)), send("b", P)]],
    ["disposal", "a promise that is disposed of", [create("p", "b"), send("p", P, "getter"), dispose("p")]],
  ] as [string, string, Parts][]
).map(([name, what, parts]) => ({
  name: `every-schedule/${name}`,
  description: `Order holds, and nothing is left over, under every schedule of ${what}.`,
  program: own(parts),
}));
