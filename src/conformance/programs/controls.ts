import type { Kind } from "../portable/kinds.js";
import type { Limit, Message, Program, Step } from "../portable/program.js";
import { generate } from "./generate.js";
import { Random } from "./random.js";

const ITERABLES: readonly Kind[] = ["iterable", "generator", "leftGenerator"];

/** The program of a seed for this library alone, with some calls cut short, and some that carry async iterables. */
export function generateWithControls(seed: number): Program {
  const program = generate(seed, true);
  const random = new Random(seed ^ 0x5bd1e995);
  const awaited = awaitedPromises(program.steps);
  // Disposing of a promise ends the iterable that it gives.
  const abandoned = program.steps.flatMap((step) => (step.op === "abandon" ? step.label : []));
  const cut = new Set<string>();
  const steps: Step[] = [];
  /** Labels of the calls whose signal has yet to abort. */
  const armed: string[] = [];

  const limitFor = (on: string, label: string, mayFail: boolean): Limit | undefined => {
    if (cut.has(on)) return "inherited";
    if (!mayFail || !random.chance(0.2)) return undefined;
    if (random.chance(0.25)) return "timeout";
    armed.push(label);
    return "signal";
  };
  for (const step of program.steps) {
    if (step.op === "send") {
      const { label, kind } = step.message;
      // Held promises wait for the calls that are not numbered.
      const isNumbered = /^\d/.test(label);
      const limit = limitFor(step.on, label, isNumbered);
      const iterates = isNumbered && kind === "plain" && !abandoned.includes(label) && random.chance(0.2);
      const message = iterates ? { label, kind: random.pick(ITERABLES) } : step.message;
      steps.push({ ...step, message: limit ? withoutReads(message) : message, limit });
    } else if (step.op === "obtain") {
      const limit = limitFor(step.on, step.as, !awaited.has(step.as));
      if (limit) cut.add(step.as);
      steps.push({ ...step, limit });
    } else {
      steps.push(step);
    }
    while (armed.length > 0 && random.chance(0.5)) {
      steps.push({ op: "unblock", label: armed.splice(random.below(armed.length), 1)[0] });
    }
  }
  return { ...program, steps };
}

/** The promises that the program awaits, and those that they are pipelined on. It could not go on without them. */
function awaitedPromises(steps: readonly Step[]): Set<string> {
  const awaited = new Set<string>();
  for (const step of steps.toReversed()) {
    if (step.op === "resolve") awaited.add(step.ref);
    if (step.op === "obtain" && awaited.has(step.as)) awaited.add(step.on);
  }
  return awaited;
}

/** Only its result tells a read from another, and a call that is cut short may have none. */
function withoutReads(message: Message): Message {
  if (message.kind === "forward") return { ...message, messages: message.messages.map(withoutReads) };
  return message.kind === "getter" ? { ...message, kind: "plain" } : message;
}
