import { flatten, type Message, type Program, referencesOf, type Step } from "../portable/program.js";
import type { Failure } from "./results.js";

/** Against a slow peer, a longer program now is better than a shorter one much later. */
const BUDGET_MS = 20_000;

/** The smallest program found that still fails in the same way, with its failure. */
export async function shrink(
  program: Program,
  failure: Failure,
  run: (program: Program) => Promise<Failure | undefined>,
): Promise<Failure> {
  const end = performance.now() + BUDGET_MS;
  let smallest = { steps: program.steps, failure };
  for (let shrunk = true; shrunk; ) {
    shrunk = false;
    for (let index = smallest.steps.length - 1; index >= 0; index--) {
      for (const steps of simplerAt(smallest.steps, index)) {
        if (performance.now() > end) return smallest.failure;
        if (!isSound(steps)) continue;
        const found = await run({ ...program, steps });
        if (found?.kind !== failure.kind) continue;
        smallest = { steps, failure: found };
        shrunk = true;
        break;
      }
    }
  }
  return smallest.failure;
}

function* simplerAt(steps: readonly Step[], index: number): Generator<Step[]> {
  const step = steps[index];
  if (!step) return;
  const replace = (by: Step) => steps.with(index, by);
  const others = steps.toSpliced(index, 1);
  yield withoutOrphans(others);
  if (step.op === "send") for (const message of simplerMessages(step.message)) yield replace({ ...step, message });
  if (step.op === "obtain" && step.after) yield replace({ ...step, after: undefined });
  if (step.op === "obtain" && step.nested) yield replace({ ...step, nested: false });
  if (!("as" in step)) return;
  // What used the new reference uses the one that it came from, or else a root.
  for (const source of new Set([...referencesOf(step), "b"])) {
    yield withoutOrphans(others.map((other) => rename(other, step.as, source)));
  }
}

function* simplerMessages(message: Message): Generator<Message> {
  if (message.kind !== "plain") yield { label: message.label, kind: "plain" };
  if (message.kind !== "forward") return;
  const { messages } = message;
  for (const [index, inner] of messages.entries()) {
    if (messages.length > 1) yield { ...message, messages: messages.toSpliced(index, 1) };
    for (const simpler of simplerMessages(inner)) yield { ...message, messages: messages.with(index, simpler) };
  }
}

function rename(step: Step, from: string, to: string): Step {
  return JSON.parse(JSON.stringify(step), (_key, value) => (value === from ? to : value));
}

/** Without the steps that use a reference which no step makes. */
export function withoutOrphans(steps: readonly Step[]): Step[] {
  const defined = new Set(["a", "b", "c"]);
  return steps.filter((step) => {
    if (!referencesOf(step).every((name) => defined.has(name))) return false;
    if ("as" in step) defined.add(step.as);
    return true;
  });
}

/** Whether every peer that is right can run these steps to their end. */
export function isSound(steps: readonly Step[]): boolean {
  const live = new Map(["a", "b", "c"].map((party) => [party, { party, isPromise: false }]));
  const gates = new Map<string, string | undefined>();
  for (const step of steps) {
    const [first, ...passed] = referencesOf(step).map((name) => live.get(name));
    if (("on" in step || "ref" in step) && !first) return false;
    if (passed.some((reference) => reference?.isPromise !== false)) return false;
    if ((step.op === "resolve" || step.op === "wait") && gates.size > 0) return false;
    if (step.op === "send") {
      for (const { label } of flatten(step.message)) if (gates.get(label) === step.on) gates.delete(label);
    } else if (step.op === "obtain") {
      if (step.after) gates.set(step.after, first?.party);
      live.set(step.as, { party: (passed[0] ?? first)?.party as string, isPromise: true });
    } else if (step.op === "resolve" || step.op === "dup") {
      if (first?.isPromise !== (step.op === "resolve")) return false;
      live.set(step.as, { party: first.party, isPromise: false });
    } else if (step.op === "dispose") {
      if (step.ref === first?.party) return false;
      live.delete(step.ref);
    }
  }
  return gates.size === 0;
}
