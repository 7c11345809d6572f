import type { Kind } from "../portable/kinds.js";
import type { Message, Program } from "../portable/program.js";

/** What a library may have beyond calls with plain data on one object. docs/conformance.md says what each means. */
export const FEATURES = [
  "targets",
  "callbacks",
  "hand-over",
  "nesting",
  "pipelining",
  "getters",
  "duplicates",
  "disposal",
  "bytes",
  "streams",
  "writables",
  "signals",
  "http",
  "blobs",
  "refusal",
] as const;

/** The name of one of them. */
export type Feature = (typeof FEATURES)[number];

/** Disposing of a promise only means something where it stands for its result, and a stub can outlive it. */
export const PROMISE_DISPOSAL: readonly Feature[] = ["disposal", "pipelining", "duplicates"];

const STREAM: readonly Feature[] = ["streams", "bytes"];
const WRITABLE: readonly Feature[] = ["writables", "bytes"];

const NEEDS: Record<Kind, readonly Feature[]> = {
  plain: [],
  wide: [],
  fail: [],
  missing: [],
  unserializable: ["refusal"],
  getter: ["getters"],
  large: ["bytes"],
  huge: ["bytes"],
  target: ["callbacks"],
  function: ["callbacks"],
  signal: ["signals"],
  abortedSignal: ["signals"],
  watch: ["signals"],
  nestedSignal: ["signals", "nesting"],
  several: ["signals", "callbacks"],
  headers: ["http"],
  request: ["http", "bytes"],
  response: ["http", "bytes"],
  blob: ["blobs"],
  stream: STREAM,
  emptyStream: STREAM,
  mixedStream: STREAM,
  longStream: STREAM,
  silentStream: STREAM,
  unreadStream: STREAM,
  download: STREAM,
  mixedDownload: STREAM,
  longDownload: STREAM,
  unreadDownload: STREAM,
  iterable: STREAM,
  generator: STREAM,
  leftGenerator: STREAM,
  writable: WRITABLE,
  mixedWritable: WRITABLE,
  longWritable: WRITABLE,
  stalledWritable: WRITABLE,
};

const AS_DATA: readonly Feature[] = ["getters", "bytes"];

/** What one kind of message needs. The arguments of a forwarded one travel inside those of the hand-over. */
export function needsOfKind(kind: Kind, forwarded: boolean): readonly Feature[] {
  const needs = NEEDS[kind];
  return forwarded && !needs.every((need) => AS_DATA.includes(need)) ? [...needs, "nesting"] : needs;
}

/** What a library must have to run a program, in the order of `FEATURES`. */
export function needsOf({ steps, pipelined }: Program): Feature[] {
  const needs: Feature[] = pipelined ? ["pipelining"] : [];
  const promises = new Map<string, { resolved: boolean }>();
  /** The caller's own recorder, under each of its names. */
  const own = new Set(["a"]);
  const pass = (name: string) => needs.push(own.has(name) ? "callbacks" : "hand-over");
  const send = (message: Message, forwarded: boolean): void => {
    if (message.kind !== "forward") return void needs.push(...needsOfKind(message.kind, forwarded));
    pass(message.target);
    if (forwarded) needs.push("nesting", "hand-over");
    for (const inner of message.messages) send(inner, true);
  };

  for (const step of steps) {
    if ("on" in step && promises.has(step.on)) needs.push("pipelining");
    if (step.op === "send") {
      send(step.message, false);
    } else if (step.op === "obtain") {
      needs.push(step.echo ? "hand-over" : "targets");
      if (step.echo) pass(step.echo);
      if (step.nested) needs.push("nesting");
      promises.set(step.as, { resolved: false });
    } else if (step.op === "resolve") {
      promises.set(step.ref, { resolved: true });
    } else if (step.op === "dup") {
      needs.push("duplicates");
      if (own.has(step.ref)) own.add(step.as);
    } else if (step.op === "abandon" || (step.op === "dispose" && promises.get(step.ref)?.resolved === false)) {
      needs.push(...PROMISE_DISPOSAL);
    } else if (step.op === "dispose" || step.op === "disposed") {
      needs.push("disposal");
    }
  }
  return FEATURES.filter((feature) => needs.includes(feature));
}

/** The program with a plain call in the place of each that carries something beyond `features`. */
export function withPlainCalls(program: Program, features: readonly Feature[]): Program {
  const simplify = (message: Message, forwarded: boolean): Message => {
    if (message.kind === "forward")
      return { ...message, messages: message.messages.map((inner) => simplify(inner, true)) };
    const fits = needsOfKind(message.kind, forwarded).every((need) => features.includes(need));
    return fits ? message : { label: message.label, kind: "plain" };
  };
  const steps = program.steps.map((step) =>
    step.op === "send" ? { ...step, message: simplify(step.message, false) } : step,
  );
  return { ...program, steps };
}
