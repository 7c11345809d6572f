import type { Kind } from "../portable/kinds.js";
import type { Message, Program, Step } from "../portable/program.js";

// A short way to write programs. Labels are left out, and `programOf` numbers the calls in the order of sending.

type Obtain = Pick<Extract<Step, { op: "obtain" }>, "after" | "nested">;
const UNLABELLED = "";

/** A kind of call, or a hand-over. */
export type Call = Kind | Message;
const messageOf = (call: Call): Message => (typeof call === "string" ? { label: UNLABELLED, kind: call } : call);

export const send = (on: string, ...calls: Call[]): Step[] =>
  calls.map((call) => ({ op: "send", on, message: messageOf(call) }));
export const forward = (target: string, ...calls: Call[]): Message => ({
  label: UNLABELLED,
  kind: "forward",
  target,
  messages: calls.map(messageOf),
});
export const create = (as: string, on: string, options?: Obtain): Step => ({ op: "obtain", on, as, ...options });
export const echo = (as: string, on: string, stub: string, options?: Obtain): Step => ({
  ...(create(as, on, options) as Extract<Step, { op: "obtain" }>),
  echo: stub,
});
export const resolve = (as: string, ref: string): Step => ({ op: "resolve", ref, as });
export const dup = (as: string, ref: string): Step => ({ op: "dup", ref, as });
export const dispose = (ref: string): Step => ({ op: "dispose", ref });
export const disposed = (ref: string): Step => ({ op: "disposed", ref });
export const wait = (label: number): Step => ({ op: "wait", label: String(label) });
export const unblock = (label: number): Step => ({ op: "unblock", label: String(label) });
export const abandon = (label: number): Step => ({ op: "abandon", label: String(label) });

/** Holds a promise back until `go`. */
export const HELD = { after: "go" };
export const NESTED = { nested: true };
export const go = (party: string): Step => ({ op: "send", on: party, message: { label: "go", kind: "plain" } });

export type Parts = (Step | Step[])[];

export function programOf(...parts: Parts): Program {
  let count = 0;
  const label = (message: Message): Message => {
    const labelled = { ...message, label: message.label || String(++count) };
    return labelled.kind === "forward" ? { ...labelled, messages: labelled.messages.map(label) } : labelled;
  };
  return { steps: parts.flat().map((step) => (step.op === "send" ? { ...step, message: label(step.message) } : step)) };
}
