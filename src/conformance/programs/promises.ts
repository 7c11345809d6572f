import type { Program, Step } from "../portable/program.js";
import { generateWithControls } from "./controls.js";
import { generate } from "./generate.js";
import { Random } from "./random.js";

/** The program of a seed for this library alone, in which the labels of some calls are promises. Odd ones have controls. */
export function generateWithPromises(seed: number): Program {
  const program = seed % 2 ? generateWithControls(seed) : generate(seed, true);
  const random = new Random(seed ^ 0x1b873593);
  /** The references that come of the caller's own stub, which belongs to no end and so has no feature. */
  const own = new Set(["a"]);
  const steps = program.steps.map((step): Step => {
    if ("as" in step && own.has("on" in step ? step.on : step.ref)) own.add(step.as);
    if (step.op === "obtain" && step.echo && own.has(step.echo)) own.add(step.as);
    const mayWait = step.op === "send" && step.message.kind !== "getter" && !own.has(step.on);
    return mayWait && random.chance(0.4) ? { ...step, promisedBy: random.pick(["b", "c"] as const) } : step;
  });
  return { ...program, steps, relays: (["b", "c"] as const).filter(() => random.chance(0.75)) };
}
