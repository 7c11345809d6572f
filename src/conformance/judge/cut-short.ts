import { flatten, type Message, type Observation, type Program, type Step } from "../portable/program.js";
import { judge } from "./model.js";
import type { Failure } from "./results.js";
import { withoutOrphans } from "./shrink.js";

/** Judges a program with limits. A call that was cut short may fail or stay away, but if it arrives, it keeps its place. */
export function judgeWithLimits(program: Program, observation: Observation): Failure | undefined {
  const logged = new Set(Object.values(observation.logs).flat());
  const outcomes = { ...observation.outcomes };
  /** One that succeeded has no excuse. */
  const counts = (label: string): boolean => logged.has(label) || label in outcomes;
  const delivered = (message: Message): Message[] => {
    if (!counts(message.label)) return [];
    return [message.kind === "forward" ? { ...message, messages: message.messages.flatMap(delivered) } : message];
  };

  const steps = program.steps.flatMap((step): Step[] => {
    if (!("limit" in step && step.limit)) return [step];
    for (const label of step.op === "send" ? flatten(step.message).map((each) => each.label) : [step.as]) {
      if (outcomes[label] && "error" in outcomes[label]) delete outcomes[label];
    }
    if (step.op === "obtain") return counts(step.as) ? [step] : [];
    return delivered(step.message).map((message) => ({ ...step, message }));
  });
  return judge({ ...program, steps: withoutOrphans(steps) }, { ...observation, outcomes });
}
