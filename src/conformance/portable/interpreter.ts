import type { Census, Runtime } from "./fixture.js";
import { KINDS, type Prepared, summarize } from "./kinds.js";
import { type Message, type Observation, type Party, type Program, partiesOf, type Step } from "./program.js";
import { invoke, withResolver } from "./support.js";

/** A stub, a promise of one, or a result that holds one. */
type Stub = Disposable & { dup(): Stub; inner: Stub };

/** The caller's side of a run. */
export interface Stage {
  runtime: Runtime;
  newRecorder(label: string): object;
  /** The binding to a server. */
  binding(party: "b" | "c"): unknown;
  /** Resolves, with the reason, when it is time to give up. */
  deadline: Promise<string>;
  census?: Census;
  /** Lets a scheduler choose when each step runs, and hear when all of their results are in. */
  pace?: { beforeStep(): Promise<void> | undefined; settled(): void };
}

interface Reference {
  /** What is awaited and disposed of. */
  handle: Stub;
  /** Whether the recorder is the `inner` property of what `handle` gives. */
  nested?: boolean;
  /** The host of the recorder. */
  party: Party;
}

/** Runs a program, and reports what happened. It never rejects, and ends at the deadline at the latest. */
export async function interpret(program: Program, stage: Stage): Promise<Observation> {
  const run = new Run(stage);
  const { observation } = run;
  observation.stopped = await Promise.race([
    run.run(program).then(
      () => undefined,
      (thrown) => ({ kind: "error" as const, message: `${run.activity()} failed: ${describe(thrown)}` }),
    ),
    stage.deadline.then((reason) => ({ kind: "hang" as const, message: `${run.activity()} never ended: ${reason}` })),
  ]);
  // Disposal makes calls fail, which is no part of what was seen.
  const seen = { ...observation, outcomes: { ...observation.outcomes } };
  run.dispose();
  return seen;
}

const describe = (thrown: unknown) => (thrown instanceof Error ? thrown.message : String(thrown));
const call = (stub: unknown, name: string, ...args: unknown[]) => invoke(stub, { name, args }) as unknown as Stub;

class Run {
  readonly observation: Observation = { logs: {}, outcomes: {} };
  activity = (): string => "Opening the fixture";
  readonly #references = new Map<string, Reference>();
  readonly #sent = new Map<string, { promise: unknown; settled: Promise<void> }>();
  readonly #blocks = new Map<string, ReturnType<typeof withResolver>>();
  /** Duplicates made for the arguments of the call being built. */
  readonly #lent: Stub[] = [];

  constructor(private readonly stage: Stage) {}

  async run(program: Program): Promise<void> {
    const { stage, observation } = this;
    const parties = partiesOf(program);
    for (const party of parties) {
      const opened = party === "a" ? this.#local() : call(stage.binding(party), "open");
      this.#references.set(party, { handle: opened, party });
      if (party !== "a" && !program.pipelined) this.#references.set(party, { handle: await opened, party });
    }
    for (const [index, step] of program.steps.entries()) {
      this.activity = () => `Step ${index + 1}`;
      // Neighbouring steps share one tick unless they must wait.
      const turn = stage.pace?.beforeStep();
      if (turn) await turn;
      const waiting = this.#step(step);
      if (waiting) await waiting;
    }
    this.activity = () => {
      const pending = [...this.#sent.keys()].filter((label) => !(label in observation.outcomes));
      return `Waiting for the result of ${pending.join(", ")}`;
    };
    for (const { settled } of this.#sent.values()) await settled;
    stage.pace?.settled();
    this.activity = () => "Reading the logs";
    for (const party of parties) {
      const log: unknown = await call(this.#stub(party), "log");
      if (!Array.isArray(log)) throw new TypeError("log() must return an array.");
      observation.logs[party] = log.map(String);
    }
  }

  dispose(): void {
    // The roots go last, since the session may end with them.
    for (const { handle } of [...this.#references.values()].reverse()) handle?.[Symbol.dispose]?.();
  }

  #local(): Stub {
    return new this.stage.runtime.RpcStub(this.stage.newRecorder("root") as never) as Stub;
  }

  #step(step: Step): PromiseLike<unknown> | undefined {
    switch (step.op) {
      case "send": {
        const prepared = this.#prepare(step.message);
        const promise = invoke(this.#stub(step.on), prepared);
        this.#track(step.message.label, promise, prepared);
        break;
      }
      case "obtain": {
        const { on, as, echo, after, nested } = step;
        const rest = [after, nested ? "inner" : undefined];
        while (rest.length > 0 && rest.at(-1) === undefined) rest.pop();
        const stub = this.#stub(on);
        const handle = echo ? call(stub, "echo", as, this.#lend(echo), ...rest) : call(stub, "create", as, ...rest);
        this.#references.set(as, { handle, nested, party: this.#get(echo ?? on).party });
        this.#track(as, handle, { finish: () => undefined });
        break;
      }
      case "resolve":
        return this.#resolve(this.#get(step.ref), step.as);
      case "dup": {
        const { handle, party } = this.#get(step.ref);
        this.#references.set(step.as, { handle: handle.dup(), party });
        break;
      }
      case "dispose":
        this.#get(step.ref).handle[Symbol.dispose]();
        break;
      case "disposed":
        return invoke(this.#stub(this.#get(step.ref).party), { name: "log", args: [`${step.ref} disposed`] });
      case "wait":
        return this.#sent.get(step.label)?.settled;
      case "unblock":
        this.#block(step.label).resolve();
        break;
      case "abandon":
        (this.#sent.get(step.label)?.promise as Disposable | undefined)?.[Symbol.dispose]();
    }
    return undefined;
  }

  async #resolve({ handle, nested, party }: Reference, as: string): Promise<void> {
    const result = await handle;
    this.#references.set(as, { handle: (nested ? result.inner : result).dup(), party });
  }

  #prepare(message: Message): Prepared {
    const { label } = message;
    const { stage } = this;
    if (message.kind !== "forward") {
      return KINDS[message.kind].prepare({
        label,
        unblocked: () => this.#block(label).promise,
        target: () => stage.newRecorder(`target of ${label}`),
        callback: () => Object.assign(() => {}, { [Symbol.dispose]: stage.census?.(`function of ${label}`) }),
      });
    }
    const inner = message.messages.map((each) => this.#prepare(each));
    const invocations = inner.map(({ name, args }) => ({ name, args }));
    const finish = async (results: unknown) => {
      if (!Array.isArray(results)) throw new TypeError("forward() must return an array.");
      await Promise.all(inner.map((each, index) => this.#settle(message.messages[index].label, results[index], each)));
    };
    return { name: "forward", args: [label, this.#lend(message.target), invocations], finish };
  }

  #track(label: string, promise: unknown, prepared: Pick<Prepared, "finish">): void {
    for (const stub of this.#lent.splice(0)) stub[Symbol.dispose]();
    this.#sent.set(label, { promise, settled: this.#settle(label, promise, prepared) });
  }

  async #settle(label: string, promise: unknown, { finish }: Pick<Prepared, "finish">): Promise<void> {
    try {
      const result = finish ? await finish(await promise) : await promise;
      this.observation.outcomes[label] = { value: result instanceof Uint8Array ? summarize(result) : String(result) };
    } catch (thrown) {
      this.observation.outcomes[label] = { error: describe(thrown) };
    }
  }

  /** A stub for an argument. Whether a call takes it over depends on a compatibility flag, so it gets its own. */
  #lend(name: string): Stub {
    const stub = this.#get(name).handle.dup();
    this.#lent.push(stub);
    return stub;
  }

  #block(label: string): ReturnType<typeof withResolver> {
    const block = this.#blocks.get(label) ?? withResolver();
    this.#blocks.set(label, block);
    return block;
  }

  #stub(name: string): Stub {
    const { handle, nested } = this.#get(name);
    return nested ? handle.inner : handle;
  }

  #get(name: string): Reference {
    const reference = this.#references.get(name);
    if (!reference) throw new Error(`The program has no reference named ${name}.`);
    return reference;
  }
}
