import { connectOver, promiseArguments, RpcStub, RpcTarget, serveOver, stats, WorkerEntrypoint } from "../../index.js";
import { Inbox } from "../../transport/inbox.js";
import type { Transport } from "../../transport/transport.js";
import { judgeWithLimits } from "../judge/cut-short.js";
import type { Failure } from "../judge/results.js";
import { FrameCutter } from "../network/frame-cutter.js";
import { optionsFor, type Protocol } from "../network/protocols.js";
import { explain, Recording } from "../network/recording.js";
import { defineFixture, type Runtime } from "../portable/fixture.js";
import { interpret } from "../portable/interpreter.js";
import type { Observation, Program } from "../portable/program.js";
import { concat } from "../portable/support.js";
import type { Controls } from "./controls.js";
import { type Link, MAX_EVENTS, Pace, type Schedule } from "./pace.js";

/** One direction of a simulated connection. Nothing crosses it until the schedule says so. */
class SimulatedLink implements Link {
  readonly inbox = new Inbox();
  readonly #cutter = new FrameCutter();
  readonly #frames: Uint8Array[] = [];

  constructor(
    readonly towardsCaller: boolean,
    private readonly delivered?: (chunk: Uint8Array) => void,
  ) {}

  get waiting(): number {
    return this.#frames.length;
  }

  send(chunk: Uint8Array): void {
    this.#frames.push(...this.#cutter.push(chunk));
  }

  /** Delivers so many frames as one chunk; and with them, this fraction of the next. */
  deliver(count: number, fraction = 0): void {
    const parts = this.#frames.splice(0, count);
    if (fraction > 0 && this.#frames.length > 0) {
      const cut = Math.floor(this.#frames[0].length * fraction);
      parts.push(this.#frames[0].subarray(0, cut));
      this.#frames[0] = this.#frames[0].subarray(cut);
    }
    const chunk = parts.length === 1 ? parts[0] : concat(parts);
    this.delivered?.(chunk);
    this.inbox.push(chunk);
  }
}

const runtime: Runtime = { RpcStub, RpcTarget, WorkerEntrypoint };
/** How often the disposer of each target of the present run has run. Runs never overlap. */
let disposals: { label: string; count: number }[] = [];
function census(label: string): () => void {
  const entry = { label, count: 0 };
  disposals.push(entry);
  return () => void entry.count++;
}
const { Fixture, newRecorder } = defineFixture(runtime, census);
let previousRun: Promise<unknown> = Promise.resolve();

/** The engine waits only for microtasks and `process.nextTick`, so after this it has done all that it can. */
const settle = () => new Promise((resolve) => setImmediate(resolve));

/** Runs a program among copies of this library, and also checks that nothing is left over. */
export function simulate(
  program: Program,
  protocol: Protocol,
  schedule: Schedule,
  controls?: Controls,
): Promise<Failure | undefined> {
  const run = previousRun.then(() => new Simulation(protocol, schedule, controls).run(program));
  previousRun = run.catch(() => {});
  return run;
}

class Simulation {
  readonly #recording = new Recording();
  readonly #links: SimulatedLink[] = [];
  readonly #ends: [name: string, end: object][] = [];
  readonly #warnings: string[] = [];
  readonly #pace: Pace;

  constructor(
    private readonly protocol: Protocol,
    schedule: Schedule,
    private readonly controls: Controls | undefined,
  ) {
    this.#pace = new Pace(schedule);
  }

  async run(program: Program): Promise<Failure | undefined> {
    disposals = [];
    let giveUp = (_reason: string): void => {};
    const deadline = new Promise<string>((resolve) => {
      giveUp = resolve;
    });
    const { controls } = this;
    const pace = this.#pace;
    const binding = (party: string) => this.#connect(party, program.relays);
    const observing: Promise<Observation> = interpret(program, {
      runtime,
      newRecorder,
      census,
      binding,
      deadline,
      pace,
      limit: controls?.limit,
    });
    let events = 0;
    do {
      await settle();
      await controls?.timeoutsPassed();
    } while (pace.advance(controls ? [...this.#links, controls] : this.#links) && ++events < MAX_EVENTS);
    giveUp(events < MAX_EVENTS ? "no frame is on its way." : "frames go back and forth without end.");
    const failure = judgeWithLimits(program, await observing) ?? this.#breach() ?? this.#leak();
    for (const link of this.#links) link.inbox.end();
    return failure && explain(failure, program, this.#recording);
  }

  #connect(party: string, relays: readonly string[] | undefined): object {
    const out = new SimulatedLink(false);
    const back = new SimulatedLink(true, (chunk) => this.#recording.add(party, "<", chunk));
    this.#links.push(out, back);
    const end = (sending: SimulatedLink, receiving: SimulatedLink): Transport => ({
      send: (chunk) => {
        if (sending === out) this.#recording.add(party, ">", chunk);
        sending.send(chunk);
      },
      receive: () => receiving.inbox.receive(),
      close: () => sending.inbox.end(),
    });
    const features = relays && [promiseArguments];
    const options = {
      features,
      ...optionsFor(this.protocol),
      onWarning: ({ message }: Error) => this.#warnings.push(message),
    };
    const served = { ...options, features: relays?.includes(party) ? features : undefined };
    const server = serveOver(end(back, out), Fixture, { ...served, ...this.controls?.options() });
    const binding = connectOver(end(out, back), { ...options, ...this.controls?.options() }) as object;
    this.#ends.push([party, server], [`a, towards ${party},`, binding]);
    return binding;
  }

  #breach(): Failure | undefined {
    const message = this.controls?.breach;
    return message === undefined ? undefined : { kind: "order", message };
  }

  #leak(): Failure | undefined {
    const leak = (message: string): Failure => ({ kind: "leak", message });
    for (const [name, end] of this.#ends) {
      const { connections, ...tables } = stats(end);
      if (connections !== 1) return leak(`At the end, ${name} has lost its connection.`);
      if (Object.values(tables).some(Boolean)) return leak(`At the end, ${name} holds ${JSON.stringify(tables)}.`);
    }
    const wrong = disposals.find(({ count }) => count !== 1);
    if (wrong) return leak(`The disposer of ${wrong.label} ran ${wrong.count} times.`);
    return this.#warnings.length > 0 ? leak(`The library warned: ${this.#warnings[0]}`) : undefined;
  }
}
