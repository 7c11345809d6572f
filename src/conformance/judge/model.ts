import { truncate } from "../../trace/text.js";
import { chunksOf, KINDS, type KindOfMessage, summarize } from "../portable/kinds.js";
import type { Message, Observation, Party, Program } from "../portable/program.js";
import type { Failure } from "./results.js";

/** One way to one recorder. E-order holds along a route, and from a route to those that branch off it later. */
interface Route {
  readonly party: Party;
  /** The label last sent along it, or along its parent before it branched off. */
  last: string | undefined;
  /** Every label sent to the recorder, along any route. */
  readonly received: string[];
}

interface Expectation extends Pick<KindOfMessage, "chunks" | "rejects"> {
  readonly label: string;
  readonly party: Party;
  readonly isGetter?: boolean;
  /** Labels of the same log that must stand before it. */
  readonly after: readonly string[];
}

/** What e-order demands of a program, in the order of sending. docs/e-order.md states these rules in words. */
function expectationsOf({ steps, ownPromises }: Program): Expectation[] {
  const expectations: Expectation[] = [];
  const routes = new Map<string, Route>();
  for (const party of ["a", "b", "c"] as const) routes.set(party, { party, last: undefined, received: [] });
  /** For a promise whose stub is another route than the promise itself: that route. */
  const stubRoutes = new Map<string, Route>();
  const routeOf = (name: string) => routes.get(name) as Route;

  const deliver = (route: Route, label: string, rest?: Partial<Expectation>): void => {
    expectations.push({ ...rest, label, party: route.party, after: route.last === undefined ? [] : [route.last] });
    if (rest?.rejects === "unlogged") return;
    route.last = label;
    route.received.push(label);
  };
  const send = (route: Route, message: Message, before: ReadonlyMap<string, Route>): void => {
    if (message.kind !== "forward") {
      const { chunks, rejects } = KINDS[message.kind] as KindOfMessage;
      deliver(route, message.label, { chunks, rejects, isGetter: message.kind === "getter" });
      return;
    }
    deliver(route, message.label);
    const branch = { ...(before.get(message.target) as Route) };
    for (const inner of message.messages) send(branch, inner, before);
  };

  for (const step of steps) {
    if (step.op === "send") {
      // Arguments are handed over as they stood before the call that carries them.
      const before = step.message.kind === "forward" ? [...routes].map(([name, route]) => [name, { ...route }]) : [];
      send(routeOf(step.on), step.message, new Map(before as [string, Route][]));
    } else if (step.op === "obtain") {
      const { party } = routeOf(step.on);
      routes.set(step.as, step.echo ? { ...routeOf(step.echo) } : { party, last: step.as, received: [] });
      // workerd follows a path into a result by a call of its own, which a call on the stub there can overtake.
      if (step.nested && !ownPromises) stubRoutes.set(step.as, { ...routeOf(step.as) });
      deliver(routeOf(step.on), step.as);
    } else if (step.op === "resolve" || step.op === "dup") {
      routes.set(step.as, stubRoutes.get(step.ref) ?? routeOf(step.ref));
    } else if (step.op === "disposed") {
      const { party, received } = routeOf(step.ref);
      expectations.push({ label: `${step.ref} disposed`, party, after: received });
    }
  }
  return expectations;
}

/** The first thing that is wrong with what was observed. */
export function judge(program: Program, { logs, outcomes, stopped }: Observation): Failure | undefined {
  if (stopped) return stopped;
  const expectations = expectationsOf(program);
  for (const expectation of expectations) {
    const message = wrongOutcome(expectation, outcomes);
    if (message) return { kind: "result", message: truncate(message, 600), labels: [expectation.label] };
  }
  for (const [party, entries] of Object.entries(logs)) {
    const sent = expectations.filter((each) => each.party === party && each.rejects !== "unlogged");
    const { own, log } = withReadsNamed(sent, entries, outcomes);
    const expected = own.map(({ label }) => label);
    const observed = log.filter((label) => expected.includes(label) || !label.endsWith(" disposed"));
    const failure = wrongDelivery(expected, observed) ?? wrongOrder(own, observed);
    if (failure) return { ...failure, order: { party, expected, observed } };
  }
  return undefined;
}

/** A getter takes no label, but it returns its place in the log. A read whose result was given up is left out. */
function withReadsNamed(sent: readonly Expectation[], entries: readonly string[], outcomes: Observation["outcomes"]) {
  const own = sent.filter(({ label, isGetter }) => !isGetter || label in outcomes);
  const log = [...entries];
  for (const { label, isGetter } of own) {
    const place = isGetter ? Number((outcomes[label] as { value: string }).value) : -1;
    if (log[place] === "tick") log[place] = label;
  }
  let unnamed = sent.length - own.length;
  return { own, log: log.filter((label) => label !== "tick" || unnamed-- <= 0) };
}

/** Summarizing 4 MiB for each run would take longer than the run. */
const summaries = new Map<readonly number[], string>();

function wrongOutcome({ label, chunks, rejects }: Expectation, outcomes: Observation["outcomes"]): string | undefined {
  const outcome = outcomes[label];
  if (!outcome) return undefined;
  if ("error" in outcome) {
    const wanted = rejects === "unlogged" || (rejects === "logged" && outcome.error.includes(label));
    return wanted ? undefined : `Call ${label} failed: ${outcome.error}`;
  }
  if (rejects) return `Call ${label} must reject, but it returned ${outcome.value}.`;
  if (!chunks) return undefined;
  const wanted = summaries.get(chunks) ?? chunksOf(chunks).map(summarize).join(" ");
  summaries.set(chunks, wanted);
  if (outcome.value === wanted) return undefined;
  const [sent, got] = [wanted.split(" "), outcome.value.split(" ")];
  let at = 0;
  while (sent[at] === got[at]) at++;
  const from = (runs: string[]) => runs.slice(at, at + 6).join(" ") || "the end";
  return `The stream of call ${label} is wrong from chunk ${at}. As byte×count: expected ${from(sent)}; observed ${from(got)}.`;
}

function wrongDelivery(expected: readonly string[], observed: readonly string[]): Failure | undefined {
  for (const label of new Set([...expected, ...observed])) {
    const count = observed.filter((each) => each === label).length;
    if (count === 1 && expected.includes(label)) continue;
    const what = count === 0 ? "was never delivered" : count > 1 ? `was delivered ${count} times` : "was never sent";
    return { kind: "delivery", message: `Call ${truncate(label, 60)} ${what}.`, labels: [label] };
  }
  return undefined;
}

function wrongOrder(expectations: readonly Expectation[], observed: readonly string[]): Failure | undefined {
  for (const { label, after } of expectations) {
    const overtaken = after.find((earlier) => observed.indexOf(earlier) > observed.indexOf(label));
    if (overtaken === undefined) continue;
    const who = label.endsWith(" disposed") ? "The disposer" : `Call ${label}`;
    return { kind: "order", message: `${who} overtook call ${overtaken}.`, labels: [overtaken, label] };
  }
  return undefined;
}
