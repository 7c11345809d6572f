import type { Kind } from "../portable/kinds.js";
import type { Message, Program, Step } from "../portable/program.js";

// A short way to write programs. Labels are left out, and `programOf` numbers the calls in the order of sending.

type Obtain = Pick<Extract<Step, { op: "obtain" }>, "after" | "nested">;
const UNLABELLED = "";

/** A kind of call, or a hand-over. */
export type Call = Kind | Message;
const messageOf = (call: Call): Message => (typeof call === "string" ? { label: UNLABELLED, kind: call } : call);

/** Calls on one reference, in one tick. */
export const send = (on: string, ...calls: Call[]): Step[] =>
  calls.map((call) => ({ op: "send", on, message: messageOf(call) }));
/** Hands `target` over to the callee, which makes these calls on it. */
export const forward = (target: string, ...calls: Call[]): Message => ({
  label: UNLABELLED,
  kind: "forward",
  target,
  messages: calls.map(messageOf),
});
/** A promise of a new recorder. */
export const create = (as: string, on: string, options?: Obtain): Step => ({ op: "obtain", on, as, ...options });
/** A promise of `stub`, sent to `on` and back. */
export const echo = (as: string, on: string, stub: string, options?: Obtain): Step => ({
  ...(create(as, on, options) as Extract<Step, { op: "obtain" }>),
  echo: stub,
});
/** Awaits the promise `ref`, and names its stub. */
export const resolve = (as: string, ref: string): Step => ({ op: "resolve", ref, as });
/** A duplicate of a stub. */
export const dup = (as: string, ref: string): Step => ({ op: "dup", ref, as });
/** Disposes of a stub or a promise. */
export const dispose = (ref: string): Step => ({ op: "dispose", ref });
/** Awaits the disposer of the recorder that `create` made under this name. */
export const disposed = (ref: string): Step => ({ op: "disposed", ref });
/** Awaits the result of a call. */
export const wait = (label: number | string): Step => ({ op: "wait", label: String(label) });
/** Lets the stream of a call flow, or aborts its signal. */
export const unblock = (label: number): Step => ({ op: "unblock", label: String(label) });
/** Disposes of a call's promise. */
export const abandon = (label: number): Step => ({ op: "abandon", label: String(label) });

/** Holds a promise back until `go`. */
export const HELD = { after: "go" };
/** Has the recorder returned inside an object, so that calls reach it by a path. */
export const NESTED = { nested: true };
/** Releases the promises that `party` holds back. */
export const go = (party: string): Step => ({ op: "send", on: party, message: { label: "go", kind: "plain" } });

/** Steps, alone or in groups. */
export type Parts = (Step | Step[])[];

/** The program of these steps, with its calls numbered. */
export function programOf(...parts: Parts): Program {
  let count = 0;
  const label = (message: Message): Message => {
    const labelled = { ...message, label: message.label || String(++count) };
    return labelled.kind === "forward" ? { ...labelled, messages: labelled.messages.map(label) } : labelled;
  };
  return { steps: parts.flat().map((step) => (step.op === "send" ? { ...step, message: label(step.message) } : step)) };
}
