import type { Shaping } from "../network/scene.js";
import type { Kind } from "../portable/kinds.js";
import type { Program } from "../portable/program.js";
import {
  abandon,
  create,
  dispose,
  disposed,
  dup,
  echo,
  forward,
  go,
  HELD,
  NESTED,
  type Parts,
  programOf,
  resolve,
  send,
  unblock,
  wait,
} from "../programs/steps.js";

/** A program with a name. What it must observe comes from the model, as for a random one. */
export interface Case {
  readonly name: string;
  readonly description: string;
  readonly program: Program;
  readonly shaping?: Shaping;
  /** Something that a peer may lack. The case is skipped only if the message of its failure matches `refusal`. */
  readonly needs?: { readonly what: string; readonly refusal: RegExp };
}

const P = "plain";
const MIX: Kind[] = [P, "signal", P, "stream", P, "target", P];
const around = (kind: Kind): Kind[] => [P, kind, P, P, kind, kind, P];
const repeat = (count: number, ...kinds: Kind[]): Kind[] => Array(count).fill(kinds).flat();

const cases: Case[] = [];

/** The programs that every implementation is given, in the order of `--list`. */
export const CASES: readonly Case[] = cases;

function add(name: string, description: string, parts: Parts, rest?: Partial<Case>): void {
  cases.push({ name, description, program: programOf(...parts), ...rest });
}

add("plain/two", "Two calls start in the order in which they were made.", [send("b", P, P)]);
add("plain/hundred", "A hundred calls made in one tick keep their order.", [send("b", ...repeat(100, P))]);
add("plain/two-servers", "Calls that alternate between two servers keep their order at each.", [
  ...repeat(3, P).flatMap(() => [send("b", P), send("c", P)]),
]);
add("plain/two-objects", "Calls that alternate between two objects keep their order at each.", [
  [create("p", "b"), resolve("s", "p")],
  ...repeat(3, P).flatMap(() => [send("b", P), send("s", P)]),
]);

for (const [name, kind, what] of [
  ["stream", "stream", "a ReadableStream"],
  ["empty-stream", "emptyStream", "a stream that is already at its end"],
  ["writable", "writable", "a WritableStream"],
  ["signal", "signal", "an AbortSignal"],
  ["nested-signal", "nestedSignal", "a signal deep in an argument"],
  ["aborted-signal", "abortedSignal", "a signal that has aborted"],
  ["target", "target", "an RpcTarget"],
  ["function", "function", "a function"],
  ["request", "request", "a Request with a body"],
  ["response", "response", "a Response with a body"],
  ["headers", "headers", "Headers"],
  ["several", "several", "four externals at once"],
  ["stream-result", "download", "a stream for a result"],
] as const) {
  add(`externals/${name}`, `Plain calls do not overtake calls with ${what}.`, [send("b", ...around(kind))]);
}
add("externals/blob", "Plain calls do not overtake calls with a Blob.", [send("b", ...around("blob"))], {
  // A workerd that cannot read a Blob says no more than "internal error".
  needs: { what: "Blob", refusal: /^Call 2 failed: (internal error; reference|.*(serialize.*Blob|deserialize))/ },
});
add("externals/mixed", "Calls with a signal, a stream and a target keep their places.", [send("b", ...MIX)]);
add("externals/first", "The first call on a stub, with a stream, stays first.", [send("b", "stream", P, P)]);
add("externals/only", "Calls with different externals do not overtake each other.", [
  send("b", "several", "stream", "signal", "writable", "function", "request", "target"),
]);

add("getters/between-calls", "A property read keeps its place among calls.", [send("b", ...around("getter"))]);
add("getters/only", "Property reads keep their order.", [send("b", ...repeat(5, "getter"))]);
add("getters/after-externals", "A read does not overtake a call with a stream or a signal.", [
  send("b", "stream", "getter", "signal", "getter"),
]);
add("getters/after-large", "A read does not overtake a large call.", [send("b", "large", "getter", P)]);
add("getters/on-promise", "Reads keep their place among calls on a promise.", [
  [create("p", "b", HELD), ...send("p", ...around("getter")), go("b")],
]);
add("getters/through-path", "Reads keep their place on a path into a promise.", [
  [create("p", "b", NESTED), ...send("p", ...around("getter"))],
]);

add("promises/pipelined", "Calls on a promise keep their order.", [create("p", "b"), send("p", P, P, P)]);
add("promises/externals", "Calls with externals keep their order on a promise.", [create("p", "b"), send("p", ...MIX)]);
add("promises/held", "Calls that wait for a promise are delivered in order when it resolves.", [
  [create("p", "b", HELD), ...send("p", ...MIX), ...send("b", P), wait(8), go("b")],
]);
add("promises/across-resolution", "Calls made just after a promise is released follow those that waited for it.", [
  [create("p", "b", HELD), ...send("p", P, "stream", P), go("b"), ...send("p", P, P)],
]);
add("promises/then-stub", "Calls on a stub follow those on the promise that gave it.", [
  [create("p", "b", HELD), ...send("p", ...MIX), go("b"), resolve("s", "p"), ...send("s", P, P)],
]);
add("promises/alternating", "Calls that alternate between a resolved promise and its stub keep their order.", [
  [create("p", "b"), resolve("s", "p")],
  ...repeat(3, P).flatMap(() => [send("p", P), send("s", P)]),
]);
add("promises/path", "Calls on a path into a promise keep their order.", [
  [create("p", "b", { ...HELD, ...NESTED }), ...send("p", ...MIX), go("b")],
]);
add("promises/chain", "Calls keep their order on a promise that is pipelined on another.", [
  [create("p", "b", HELD), create("q", "p"), ...send("q", P, "signal", P), go("b"), resolve("s", "q"), ...send("s", P)],
]);

add("duplicates/alternating", "Calls that alternate between a stub and its duplicate keep their order.", [
  [dup("s", "b"), ...MIX.flatMap((kind, index) => send(index % 2 ? "s" : "b", kind))],
]);
add("duplicates/made-later", "Calls on a new duplicate follow those already made on the original.", [
  [...send("b", "large", "stream"), dup("s", "b"), ...send("s", P), dup("t", "s"), ...send("t", P)],
]);
add("duplicates/outlives-original", "Order goes on through a duplicate after the original is disposed of.", [
  [create("p", "b"), resolve("s", "p"), dup("t", "s"), ...send("s", P, "stream"), dispose("s"), dispose("p")],
  send("t", P, P),
]);

// One frame at a time, the caller acts on a Return before it sees the calls that come back behind it.
const DRIP = { shaping: "frame-by-frame" } as const;
for (const [name, what, parts] of [
  ["pipelined", "on a promise", [echo("p", "b", "a"), send("p", P, P, P)]],
  ["then-stub", "from a promise to its stub", [echo("p", "b", "a"), send("p", P, P), resolve("s", "p"), send("s", P)]],
  [
    "then-promise",
    "on a promise before and after it resolves",
    [echo("p", "b", "a"), send("p", P, P), resolve("s", "p"), send("p", P)],
  ],
  [
    "held",
    "behind a held promise",
    [echo("p", "b", "a", HELD), send("p", P, P), go("b"), resolve("s", "p"), send("s", P)],
  ],
  [
    "externals",
    "with externals",
    [echo("p", "b", "a"), send("p", P, "stream", "target"), resolve("s", "p"), send("s", P)],
  ],
  ["getters", "with reads", [echo("p", "b", "a"), send("p", P, "getter"), resolve("s", "p"), send("s", "getter", P)]],
  ["path", "on a path into a promise", [echo("p", "b", "a", NESTED), send("p", P, "stream", P)]],
  [
    "path-across-resolution",
    "on a path into a promise, before and after it resolves",
    [echo("p", "b", "a", NESTED), send("p", P, P), wait("p"), send("p", P)],
  ],
  [
    "two-servers",
    "through two servers",
    [echo("p", "b", "a"), resolve("s", "p"), echo("q", "c", "s"), send("q", P, P), resolve("t", "q"), send("t", P)],
  ],
] as [string, string, Parts][]) {
  add(`loopback/${name}`, `Calls that come back to the caller's own object keep their order ${what}.`, parts, DRIP);
}
// Before the session has opened, workerd names a pushed stream by a promise of its own.
add(
  "loopback/stream-in-a-chain",
  "A stream finds its way back to the caller in a chain that starts at the binding.",
  [],
  {
    program: { ...programOf(echo("p", "b", "a"), send("p", P, "stream", "signal", P)), pipelined: true },
  },
);
add("loopback/signal-behind-a-path", "A signal finds a stub that was returned by a call on a path.", [
  [create("p", "b", NESTED), resolve("s", "p"), echo("q", "p", "s"), ...send("q", "several", P)],
]);
add("loopback/callee", "Calls on a stub that the callee got back and returned follow those made before.", [
  [...send("b", P, "stream"), echo("p", "b", "b"), ...send("p", P), resolve("s", "p"), ...send("s", P)],
]);

add("callbacks/plain", "The server's calls on the caller's object keep their order.", [
  send("b", forward("a", P, P, P)),
]);
add("callbacks/externals", "The server's calls with streams and stubs keep their order.", [
  send("b", forward("a", P, "stream", P, "target", P, "writable", P)),
]);
add(
  "callbacks/signal",
  "The server's calls with signals keep their order.",
  [send("b", forward("a", ...around("signal")))],
  {
    needs: {
      what: "sending an AbortSignal",
      refusal: /^Call 1 failed: .*(AbortSignal serializ|serialize.*AbortSignal)/,
    },
  },
);
add("callbacks/getters", "The server's reads keep their place among its calls.", [
  send("b", forward("a", ...around("getter"))),
]);
add("callbacks/large", "The server's small calls do not overtake its large ones.", [
  send("b", forward("a", "large", P, "large", P)),
]);

add("three-parties/hand-over", "A third party's calls follow those made before the stub was handed to it.", [
  [...send("b", P, P), ...send("c", forward("b", P, P))],
]);
add("three-parties/after-externals", "A third party's call does not overtake an earlier one with externals.", [
  [...send("b", "stream", "signal"), ...send("c", forward("b", P))],
]);
add("three-parties/after-large", "A third party's call does not overtake an earlier large one.", [
  [...send("b", "huge"), ...send("c", forward("b", P))],
]);
add("three-parties/to-the-host", "The host's own calls follow those made before its stub was handed back.", [
  send("b", P, "stream", forward("b", P, P)),
]);
add("three-parties/twice", "Order holds when the third party hands the stub on again.", [
  [...send("b", P), ...send("c", forward("b", P, forward("a", P, P), P))],
]);
add("three-parties/through-a-proxy", "Calls keep their order on their way through a third party.", [
  [...send("b", P), echo("p", "c", "b"), ...send("p", P, "stream", "getter"), resolve("s", "p"), ...send("s", P)],
]);
add("three-parties/slow-route", "A hand-over follows calls that are still on a long way round.", [
  [echo("p", "b", "a"), resolve("s", "p"), ...send("s", P, "large"), ...send("c", forward("s", P))],
]);

add("errors/throw", "A call that throws keeps its place, and so do its neighbours.", [send("b", ...around("fail"))]);
add("errors/missing-method", "A call of a missing method leaves the others in order.", [
  send("b", ...around("missing")),
]);
add("errors/unserializable", "A call that cannot be sent leaves the others in order.", [
  send("b", P, "stream", "unserializable", P),
]);
add("errors/beside-externals", "A throw does not overtake a call with externals.", [
  send("b", "stream", "fail", "signal", "fail", P),
]);
add("errors/on-promise", "A throw among calls that wait for a promise leaves them in order.", [
  [create("p", "b", HELD), ...send("p", P, "fail", P, "missing", P), go("b")],
]);

const OWN_STUB = [create("p", "b"), resolve("s", "p"), dispose("p")];
add("disposal/after-calls", "Calls made before a disposal are delivered in order, and the disposer runs last.", [
  [...OWN_STUB, ...send("s", P, P, P), dispose("s"), disposed("p")],
]);
add("disposal/after-externals", "A disposal does not overtake calls with externals.", [
  [...OWN_STUB, ...send("s", "signal", "large", "stream"), dispose("s"), disposed("p")],
]);
add("disposal/of-a-promise", "Calls on a promise are delivered in order though it is disposed of at once.", [
  [create("p", "b"), ...send("p", P, "signal", P), dispose("p")],
]);
add("disposal/of-another", "Disposing of one stub leaves the calls on another in order.", [
  [...OWN_STUB, ...send("b", P, "stream"), dispose("s"), ...send("b", P)],
]);

add("cancellation/abort", "Aborting a call's signal leaves the calls around it in order.", [
  [...send("b", P, "watch", P), unblock(2), ...send("b", P)],
]);
add("cancellation/abort-later", "A call that waits for its signal does not hold up later ones.", [
  [...send("b", P, "watch", P), wait(3), unblock(2), ...send("b", P)],
]);
add("cancellation/abandoned-promise", "Disposing of a call's promise leaves the call in its place.", [
  [...send("b", P, P), abandon(2), ...send("b", "stream"), abandon(3), ...send("b", P)],
]);

add("large/between-small", "Small calls do not overtake calls of 256 KiB.", [send("b", ...around("large"))]);
add("large/huge", "Small calls do not overtake a call of 4 MiB.", [send("b", P, "huge", P, P)]);
add("large/many-objects", "Small calls do not overtake one that takes long to read.", [send("b", P, "wide", P, P)]);
add("large/descending", "Calls of falling size keep their order.", [send("b", "huge", "large", "wide", P)]);
add("large/on-promise", "Small calls do not overtake a large one on a promise.", [
  [create("p", "b"), ...send("p", "large", P, "large", P)],
]);

for (const [name, kind, what] of [
  ["silent-stream", "silentStream", "A stream that has no bytes yet"],
  ["stalled-writable", "stalledWritable", "A WritableStream that takes no bytes"],
  ["unread-result", "unreadDownload", "A result stream that nobody reads"],
] as const) {
  add(`blocked/${name}`, `${what} does not hold up later calls.`, [
    [...send("b", P, kind, P), wait(3), ...send("b", P), wait(4), ...send("b", "stream"), wait(5), unblock(2)],
  ]);
}
add("blocked/unread-argument", "An argument stream that nobody reads does not hold up later calls.", [
  [...send("b", P, "unreadStream", P), wait(3), ...send("b", P), wait(4), ...send("b", "stream"), wait(5), go("b")],
]);
add("blocked/running-call", "A call that has not returned does not hold up later calls.", [
  [create("p", "b", HELD), ...send("b", P, "getter"), wait(2), go("b")],
]);

for (const [name, what, many, mixed] of [
  ["argument", "a stream in the arguments", "longStream", "mixedStream"],
  ["writable", "a WritableStream", "longWritable", "mixedWritable"],
  ["result", "a stream in a result", "longDownload", "mixedDownload"],
] as const) {
  add(`bytes/${name}`, `A hundred chunks of ${what} arrive in order.`, [send("b", many)]);
  add(`bytes/${name}-sizes`, `Small chunks of ${what} do not overtake large ones.`, [send("b", mixed)]);
}
add("bytes/side-by-side", "Streams that flow at the same time each keep their bytes in order.", [
  send("b", "longStream", "mixedStream", "longDownload", "longWritable"),
]);
add("bytes/passed-on", "Bytes keep their order through a third party.", [send("c", forward("b", "mixedStream"))]);

function addChain(name: string, description: string, ...parts: Parts): void {
  add(`round-trip/${name}`, description, [], {
    program: { ...programOf(...parts), pipelined: true },
    shaping: "one-round-trip",
  });
}
const links = Array.from({ length: 10 }, (_, index) => create(`p${index + 1}`, index ? `p${index}` : "b"));
addChain("chain", "A chain of three calls from a binding takes one round trip.", create("p", "b"), send("p", P));
addChain("long-chain", "A chain of twelve calls takes one round trip.", links, send("p10", P));
addChain("path", "A chain through a property takes one round trip.", create("p", "b", NESTED), send("p", P));
addChain("externals", "A chain that ends in a signal takes one round trip.", create("p", "b"), send("p", "signal"));
