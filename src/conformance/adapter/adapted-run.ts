import { setImmediate as nextTurn } from "node:timers/promises";
import { after, now } from "../../platform/timers.js";
import { messageOf } from "../../trace/text.js";
import { judge } from "../judge/model.js";
import type { Failure } from "../judge/results.js";
import { PATIENCE, type Shaping } from "../network/scene.js";
import { defineFixture, Log, type Runtime } from "../portable/fixture.js";
import { interpret } from "../portable/interpreter.js";
import { type Observation, type Program, partiesOf } from "../portable/program.js";
import { listingOf } from "../programs/listing.js";
import { MAX_EVENTS, Pace, type Schedule } from "../simulation/pace.js";
import { type ConformanceAdapter, runtimeOf } from "./adapter.js";
import { recordsOf } from "./messages.js";
import { PortNetwork, type Sighting } from "./ports.js";

/** A message takes one turn of the event loop to reach the library, and its answer up to two to reach a relay. */
const QUIET_TURNS = 3;
/** However short the timeout, messages that keep moving get this long. */
const MIN_TOTAL_MS = 10_000;
const STRAY_EVENTS = ["uncaughtException", "unhandledRejection"] as const;

/** Runs programs on another library, one at a time. Until `close`, what that throws at the process fails a run. */
export class AdaptedLibrary {
  readonly runtime: Runtime;
  readonly newRecorder: (label: string, log?: Log) => object;
  #present: AdaptedRun | undefined;
  /** Between runs, the ports have just been closed under the library, which may well complain of that. */
  readonly #onStray = (thrown: unknown): void => this.#present?.fail(`Nothing caught this: ${messageOf(thrown)}`);

  constructor(readonly adapter: ConformanceAdapter) {
    this.runtime = runtimeOf(adapter);
    this.newRecorder = defineFixture(this.runtime).newRecorder;
    for (const event of STRAY_EVENTS) process.on(event, this.#onStray);
  }

  async run(program: Program, schedule: Schedule, timeoutMs: number, shaping?: Shaping): Promise<Failure | undefined> {
    const run = new AdaptedRun(this, program, schedule, shaping);
    this.#present = run;
    try {
      return await run.play(timeoutMs);
    } finally {
      this.#present = undefined;
      await run.end();
    }
  }

  close(): void {
    for (const event of STRAY_EVENTS) process.off(event, this.#onStray);
  }
}

class AdaptedRun {
  readonly #network = new PortNetwork(() => this.#stir());
  readonly #pace: Pace;
  /** The log of `b`. */
  readonly #log = new Log();
  #quietTurns = 0;
  #wake: (() => void) | undefined;
  /** What the adapter is doing, until the program has started. */
  #preparing: string | undefined;
  #observation: Observation | undefined;
  #error: string | undefined;

  constructor(
    private readonly library: AdaptedLibrary,
    private readonly program: Program,
    schedule: Schedule,
    private readonly shaping: Shaping | undefined,
  ) {
    this.#pace = new Pace(schedule, () => this.#stir());
  }

  async play(timeoutMs: number): Promise<Failure | undefined> {
    let giveUp = (_reason: string): void => {};
    /** Those of the program, without the disposals that follow it. */
    let sightings: Sighting[] | undefined;
    const observing = this.#observe(new Promise((resolve) => (giveUp = resolve))).then(
      (observation) => {
        this.#observation = observation;
        sightings = [...this.#network.sightings];
        this.#stir();
      },
      (thrown) => this.fail(`${this.#preparing ?? "dispose()"} failed: ${messageOf(thrown)}`),
    );
    const reason = await this.#drive(timeoutMs);
    sightings ??= [...this.#network.sightings];
    giveUp(reason);
    if (!this.#preparing) await observing;
    const failure = this.#verdict(reason);
    const frames = failure && recordsOf(sightings, failure.labels ?? [], this.library.adapter);
    return failure && { ...failure, program: listingOf(this.program), frames };
  }

  fail(message: string): void {
    this.#error ??= message;
    this.#stir();
  }

  async end(): Promise<void> {
    this.#network.close();
    await this.#quiet();
  }

  async #observe(deadline: Promise<string>): Promise<Observation> {
    const { adapter, runtime, newRecorder } = this.library;
    const stubs = new Map<string, unknown>();
    for (const party of partiesOf(this.program).filter((each) => each !== "a")) {
      const { caller, callee } = this.#network.open(party);
      this.#preparing = "Making a target";
      const target = newRecorder("root", party === "b" ? this.#log : undefined);
      this.#preparing = "serve()";
      // What it returns may be a stub, or a promise that waits for the other end.
      const serving = adapter.serve(callee as never, target);
      if (serving instanceof Promise) serving.catch((thrown) => this.fail(`serve() failed: ${messageOf(thrown)}`));
      this.#preparing = "connect()";
      const stub = await adapter.connect(caller as never);
      if (Object(stub) !== stub) throw new TypeError(`it must return a stub, but gave ${String(stub)}.`);
      stubs.set(party, stub);
    }
    this.#preparing = undefined;
    const binding = (party: string) => ({ open: () => stubs.get(party) });
    return interpret(this.program, { runtime, newRecorder, binding, deadline, pace: this.#pace });
  }

  /** Delivers messages until the program is over. Resolves with why it will never be, in case it is not. */
  async #drive(timeoutMs: number): Promise<string> {
    const end = now() + Math.max(timeoutMs * PATIENCE, MIN_TOTAL_MS);
    for (let events = 0; events < MAX_EVENTS && now() < end; events++) {
      await this.#quiet();
      if (this.#observation || this.#error) break;
      const holds = this.#holdsReplies();
      if (this.#pace.advance(this.#network.links.filter((link) => !(holds && link.towardsCaller)))) continue;
      // Unlike this library, another may be waiting for a timer, a thread or a stream.
      if (await this.#stirsWithin(timeoutMs)) continue;
      const held = holds ? ", while replies were held back to allow only one round trip" : "";
      return `no message moved for ${timeoutMs / 1000} s${held}.`;
    }
    return "messages go back and forth without end.";
  }

  /** A chain takes one round trip if its last call arrives before any reply has. */
  #holdsReplies(): boolean {
    if (this.shaping !== "one-round-trip" || this.#preparing) return false;
    return this.program.steps.some((step) => step.op === "send" && !this.#log.labels.includes(step.message.label));
  }

  #stir(): void {
    this.#quietTurns = 0;
    this.#wake?.();
  }

  async #quiet(): Promise<void> {
    // A library that never falls quiet must not keep the schedule from its turn.
    this.#quietTurns = 0;
    for (let turns = 0; this.#quietTurns < QUIET_TURNS && turns < 10 * QUIET_TURNS; turns++) {
      this.#quietTurns++;
      await nextTurn();
    }
  }

  #stirsWithin(timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      // After a stall of this process, what was already on its way gets a turn to arrive.
      const stopTimer = after(timeoutMs, () => void nextTurn().then(() => resolve(false)));
      this.#wake = () => {
        stopTimer();
        resolve(true);
      };
    });
  }

  #verdict(reason: string): Failure | undefined {
    if (this.#error) return { kind: "error", message: this.#error };
    if (!this.#observation) return { kind: "hang", message: `${this.#preparing} never ended: ${reason}` };
    // The calls must be delivered, but a library may reject a promise that was disposed of.
    const givenUp = this.program.steps.flatMap((step) =>
      step.op === "abandon" ? step.label : step.op === "dispose" ? step.ref : [],
    );
    const outcomes = Object.entries(this.#observation.outcomes).filter(([label]) => !givenUp.includes(label));
    return judge(this.program, { ...this.#observation, outcomes: Object.fromEntries(outcomes) });
  }
}
