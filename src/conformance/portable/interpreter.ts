import { type Census, type Handling, type Runtime, USUAL_HANDLING } from "./fixture.js";
import { KINDS, type Prepared, summarize } from "./kinds.js";
import {
  type Limit,
  type Message,
  type Observation,
  type Party,
  type Program,
  partiesOf,
  type Step,
} from "./program.js";
import { invoke, iterableOf, withResolver } from "./support.js";

/** A stub, a promise of one, or a result that holds one. */
type Stub = { inner: Stub };

/** The caller's side of a run. */
export interface Stage {
  runtime: Runtime;
  newRecorder(label: string): object;
  /** The binding to a server. */
  binding(party: "b" | "c"): unknown;
  /** Resolves, with the reason, when it is time to give up. */
  deadline: Promise<string>;
  census?: Census;
  /** A view of a stub or promise whose calls are cut short. A signal aborts when `aborted` resolves. */
  limit?(stub: object, limit: Limit, aborted: Promise<void>): object;
  /** Lets a scheduler choose when each step runs, and when the logs are read once all results are in. */
  pace?: { beforeStep(): Promise<void> | undefined; settled(): Promise<void> };
}

interface Reference {
  /** What is awaited and disposed of. */
  handle: Stub;
  /** Whether the recorder is the `inner` property of what `handle` gives. */
  nested?: boolean;
  /** `bare` is an object of the caller's own, with no stub around it. */
  form: "stub" | "promise" | "bare";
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
  /** By label, what resolves once its outcome is known. */
  readonly #sent = new Map<string, Promise<void>>();
  /** The promises that the library gave for calls. */
  readonly #promises = new Map<string, unknown>();
  readonly #blocks = new Map<string, ReturnType<typeof withResolver>>();
  /** Duplicates made for the arguments of the call being built. */
  readonly #lent: Stub[] = [];
  /** Some libraries throw when a stub is disposed of twice. */
  readonly #disposed = new Set<unknown>();
  readonly #bindings = new Map<string, unknown>();
  readonly #handling: Handling;

  constructor(private readonly stage: Stage) {
    this.#handling = stage.runtime.handling ?? USUAL_HANDLING;
  }

  async run(program: Program): Promise<void> {
    const { stage, observation } = this;
    const parties = partiesOf(program);
    for (const party of parties) {
      if (party === "a") {
        this.#references.set(party, this.#local());
        continue;
      }
      const opened = call(this.#binding(party), "open");
      this.#references.set(party, { handle: opened, form: "stub", party });
      if (!program.pipelined) this.#references.set(party, { handle: await opened, form: "stub", party });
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
    for (const settled of this.#sent.values()) await settled;
    this.activity = () => "Reading the logs";
    if (stage.pace) await stage.pace.settled();
    for (const party of parties) {
      const log: unknown = await call(this.#stub(party), "log");
      if (!Array.isArray(log)) throw new TypeError("log() must return an array.");
      observation.logs[party] = log.map(String);
    }
  }

  dispose(): void {
    // The roots go last, since the session may end with them.
    for (const reference of [...this.#references.values()].reverse()) this.#dispose(reference);
  }

  #dispose({ handle, form }: Reference): void {
    if (form === "bare" || (form === "promise" && !this.#handling.promisesOwn) || this.#disposed.has(handle)) return;
    this.#disposed.add(handle);
    this.#handling.dispose(handle);
  }

  #binding(party: "b" | "c"): unknown {
    if (!this.#bindings.has(party)) this.#bindings.set(party, this.stage.binding(party));
    return this.#bindings.get(party);
  }

  #local(): Reference {
    const { RpcStub } = this.stage.runtime;
    const recorder = this.stage.newRecorder("root");
    const handle = (RpcStub ? new RpcStub(recorder as never) : recorder) as Stub;
    return { handle, form: RpcStub ? "stub" : "bare", party: "a" };
  }

  #step(step: Step): PromiseLike<unknown> | undefined {
    switch (step.op) {
      case "send": {
        const prepared = this.#prepare(step.message);
        if (step.promisedBy && prepared.args)
          prepared.args[0] = call(this.#binding(step.promisedBy), "same", prepared.args[0]);
        const promise = invoke(this.#stub(step.on, step.limit, step.message.label), prepared);
        this.#track(step.message.label, promise, prepared);
        if (this.#get(step.on).form !== "bare") this.#promises.set(step.message.label, promise);
        break;
      }
      case "obtain": {
        const { on, as, echo, after, nested } = step;
        const rest = [after, nested ? "inner" : undefined];
        while (rest.length > 0 && rest.at(-1) === undefined) rest.pop();
        const stub = this.#stub(on, step.limit, as);
        const handle = echo ? call(stub, "echo", as, this.#lend(echo), ...rest) : call(stub, "create", as, ...rest);
        this.#references.set(as, { handle, form: "promise", nested, party: this.#get(echo ?? on).party });
        this.#track(as, handle, { finish: () => undefined });
        break;
      }
      case "resolve":
        return this.#resolve(this.#get(step.ref), step.as);
      case "dup": {
        const original = this.#get(step.ref);
        this.#references.set(step.as, { ...original, handle: this.#duplicate(original) ?? original.handle });
        break;
      }
      case "dispose":
        this.#dispose(this.#get(step.ref));
        break;
      case "disposed":
        return invoke(this.#stub(this.#get(step.ref).party), { name: "log", args: [`${step.ref} disposed`] });
      case "wait":
        return this.#sent.get(step.label);
      case "unblock":
        this.#block(step.label).resolve();
        break;
      case "abandon":
        if (this.#promises.has(step.label)) this.#handling.dispose(this.#promises.get(step.label));
    }
    return undefined;
  }

  async #resolve({ handle, nested, party }: Reference, as: string): Promise<void> {
    const result = await handle;
    const given: Reference = { handle: nested ? result.inner : result, form: "stub", party };
    const kept = this.#handling.promisesOwn ? this.#duplicate(given) : undefined;
    this.#references.set(as, { ...given, handle: kept ?? given.handle });
  }

  /** Undefined where there are no duplicates to make. */
  #duplicate({ handle, form }: Reference): Stub | undefined {
    return form === "bare" ? undefined : (this.#handling.dup?.(handle) as Stub | undefined);
  }

  #prepare(message: Message): Prepared {
    const { label } = message;
    const { stage } = this;
    if (message.kind !== "forward") {
      return KINDS[message.kind].prepare({
        label,
        unblocked: () => this.#block(label).promise,
        iterable: (chunks) => iterableOf(chunks, () => stage.census?.(`generator of ${label}`) ?? (() => {})),
        target: () => stage.newRecorder(`target of ${label}`),
        callback: () =>
          this.#handling.share(
            Object.assign(() => {}, stage.census && { [Symbol.dispose]: stage.census(`function of ${label}`) }),
          ),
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
    for (const stub of this.#lent.splice(0)) this.#handling.dispose(stub);
    this.#sent.set(label, this.#settle(label, promise, prepared));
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
    const stub = this.#duplicate(this.#get(name));
    if (stub) this.#lent.push(stub);
    return stub ?? this.#get(name).handle;
  }

  #block(label: string): ReturnType<typeof withResolver> {
    const block = this.#blocks.get(label) ?? withResolver();
    this.#blocks.set(label, block);
    return block;
  }

  #stub(name: string, limit?: Limit, label = ""): Stub {
    const { handle, nested } = this.#get(name);
    const view = (limit && (this.stage.limit?.(handle, limit, this.#block(label).promise) as Stub)) ?? handle;
    return nested ? view.inner : view;
  }

  #get(name: string): Reference {
    const reference = this.#references.get(name);
    if (!reference) throw new Error(`The program has no reference named ${name}.`);
    return reference;
  }
}
