import type { Kind } from "./kinds.js";

/** `a` runs the program. `b` and `c` are servers, each on a connection of its own. Each name is also a root stub. */
export type Party = "a" | "b" | "c";

/** One call or property read, which leaves its label in the log of the object's host. */
export type Message =
  | { label: string; kind: Kind }
  /** Hands `target` over to the callee, which sends it these messages. */
  | { label: string; kind: "forward"; target: string; messages: Message[] };

/**
 * How a call is cut short: by a timeout that passes before any more frames move, by a signal that its `unblock` step
 * aborts, or by either on the promise that it is pipelined on. It may then never be delivered.
 */
export type Limit = "timeout" | "signal" | "inherited";

/** Strings other than labels name references: the roots, and each `as`. */
export type Step =
  /** With `promisedBy`, the label goes as the promise of a call to that server. */
  | { op: "send"; on: string; message: Message; limit?: Limit; promisedBy?: "b" | "c" }
  /** A promise of a new recorder; or, with `echo`, of that stub. It is held back until the label `after` is logged. */
  | { op: "obtain"; on: string; as: string; echo?: string; after?: string; nested?: boolean; limit?: Limit }
  /** Awaits a promise, and keeps a duplicate of its stub. */
  | { op: "resolve"; ref: string; as: string }
  | { op: "dup"; ref: string; as: string }
  | { op: "dispose"; ref: string }
  /** Awaits the disposer of a recorder that `obtain` made. */
  | { op: "disposed"; ref: string }
  /** Awaits a message's result; lets its stream flow or aborts its signal; disposes of its promise. */
  | { op: "wait" | "unblock" | "abandon"; label: string };

/** What the caller does. It is plain data, so that it can be posted to a Worker. */
export interface Program {
  steps: Step[];
  /** The roots are promises: nothing is awaited before the first step. */
  pipelined?: boolean;
  /** It is judged by what this library promises, which is more than workerd does. */
  ownPromises?: boolean;
  /** Set if the caller has `promiseArguments`: the servers that have it too. */
  relays?: ("b" | "c")[];
}

/** What became of a message: the text of its result, or of its error. */
export type Outcome = { value: string } | { error: string };

/** All that a run of a program saw. The runner does the judging. */
export interface Observation {
  logs: Partial<Record<Party, string[]>>;
  outcomes: Record<string, Outcome>;
  /** Why the program did not reach its end. */
  stopped?: { kind: "hang" | "error"; message: string };
}

/** Each message, and those that it forwards. */
export function flatten(message: Message): Message[] {
  return message.kind === "forward" ? [message, ...message.messages.flatMap(flatten)] : [message];
}

/** The references that a step uses, its receiver first. */
export function referencesOf(step: Step): string[] {
  if (step.op === "obtain") return step.echo === undefined ? [step.on] : [step.on, step.echo];
  if (step.op !== "send") return "ref" in step ? [step.ref] : [];
  return [step.on, ...flatten(step.message).flatMap((message) => (message.kind === "forward" ? message.target : []))];
}

/** The parties whose roots a program uses. */
export function partiesOf({ steps }: Program): Party[] {
  const used = new Set(steps.flatMap(referencesOf));
  return (["a", "b", "c"] as const).filter((party) => used.has(party));
}
