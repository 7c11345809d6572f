import { KINDS, type Kind } from "../portable/kinds.js";
import type { Message, Party, Program, Step } from "../portable/program.js";
import { Random } from "./random.js";

const times = (count: number, kind: Kind): Kind[] => Array(count).fill(kind);

/** What a callee can pass on: it does not reject, and has no result that needs reading. */
const FORWARDED: readonly Kind[] = [...times(10, "plain"), ...times(3, "getter"), "target", "function", "stream"];
const DIRECT: readonly Kind[] = [
  ...times(14, "plain"),
  ...times(4, "getter"),
  ...times(2, "signal"),
  ...times(2, "stream"),
  ...(["target", "function", "several", "large", "writable", "download", "fail", "missing"] as const),
];

interface Live {
  name: string;
  party: Party;
  isPromise: boolean;
  /** Whether its recorder is reached by a path into its result. */
  nested?: boolean;
}

/**
 * The program that a seed stands for: calls, pipelines, hand-overs and disposals among two or three parties.
 * With `ownPromises` it is for this library alone, and the caller's own objects make calls and promises too.
 */
export function generate(seed: number, ownPromises: boolean): Program {
  return new Generator(new Random(seed), ownPromises).program();
}

class Generator {
  readonly #steps: Step[] = [];
  readonly #live: Live[];
  /** Labels that held promises wait for, each with the party that must log it. */
  readonly #gates: { label: string; party: Party }[] = [];
  readonly #sent: string[] = [];
  #labels = 0;
  #names = 0;
  #focus: Live;

  constructor(
    private readonly random: Random,
    private readonly ownPromises: boolean,
  ) {
    const parties: Party[] = random.chance(0.6) ? ["a", "b", "c"] : ["a", "b"];
    this.#live = parties.map((party) => ({ name: party, party, isPromise: false }));
    this.#focus = this.#live[1];
  }

  program(): Program {
    const length = 4 + this.random.below(20);
    while (this.#steps.length < length) this.#step();
    this.#openGates();
    return { steps: this.#steps, ownPromises: this.ownPromises };
  }

  #step(): void {
    const { random } = this;
    // Order only shows among calls to one object, so most steps stay with the last one.
    if (random.chance(0.25)) this.#focus = random.pick(this.#live);
    const roll = random.below(100);
    if (roll < 45) this.#send(this.#focus, { label: this.#label(), kind: this.#kind(DIRECT, this.#focus.nested) });
    else if (roll < 57) this.#send(this.#agent(), this.#forward(0));
    else if (roll < 74) this.#obtain();
    else if (roll < 84) this.#resolve();
    else if (roll < 88) this.#dup();
    else if (roll < 94) this.#dispose();
    else if (roll < 96) this.#openGates();
    else if (this.#sent.length > 0) {
      const op = roll < 99 ? "wait" : "abandon";
      if (op === "wait") this.#openGates();
      this.#steps.push({ op, label: random.pick(this.#sent) });
    }
  }

  #send(on: Live, message: Message): void {
    this.#steps.push({ op: "send", on: on.name, message });
    if (message.kind !== "getter") this.#sent.push(message.label);
  }

  #forward(depth: number): Message {
    const { random } = this;
    const label = this.#label();
    const target = this.#stub();
    const messages = Array.from({ length: 1 + random.below(3) }, () =>
      depth < 2 && this.#mayAct(target) && random.chance(0.2)
        ? this.#forward(depth + 1)
        : { label: this.#label(), kind: this.#kind(FORWARDED, true) },
    );
    return { label, kind: "forward", target: target.name, messages };
  }

  #obtain(): void {
    const { random } = this;
    const echo = random.chance(0.6) ? this.#stub() : undefined;
    const on = echo || !this.#mayAct(this.#focus) ? this.#agent() : this.#focus;
    const as = `p${++this.#names}`;
    const after = random.chance(0.3) ? `go-${as}` : undefined;
    if (after) this.#gates.push({ label: after, party: on.party });
    const nested = random.chance(0.25);
    this.#steps.push({ op: "obtain", on: on.name, as, echo: echo?.name, after, nested });
    this.#add({ name: as, party: (echo ?? on).party, isPromise: true, nested });
  }

  #resolve(): void {
    const promise = this.#choose((live) => live.isPromise);
    if (!promise) return;
    this.#openGates();
    const as = `s${++this.#names}`;
    this.#steps.push({ op: "resolve", ref: promise.name, as });
    this.#add({ name: as, party: promise.party, isPromise: false });
  }

  #dup(): void {
    const stub = this.#stub();
    const as = `s${++this.#names}`;
    this.#steps.push({ op: "dup", ref: stub.name, as });
    this.#add({ ...stub, name: as });
  }

  #dispose(): void {
    // workerd follows a path into a result later, and fails the call if the result has been disposed of by then.
    const victim = this.#choose(({ name, party, nested }) => name !== party && (this.ownPromises || !nested));
    if (!victim) return;
    this.#steps.push({ op: "dispose", ref: victim.name });
    this.#live.splice(this.#live.indexOf(victim), 1);
    if (this.#focus === victim) this.#focus = this.#live[this.#live.length - 1];
  }

  /** Comes before anything that waits, so that no program waits for itself. */
  #openGates(): void {
    for (const { label, party } of this.#gates.splice(0)) {
      this.#steps.push({ op: "send", on: party, message: { label, kind: "plain" } });
    }
  }

  /** Older releases of workerd garble a stream that a Worker passes on, as following a path into a result does. */
  #kind(kinds: readonly Kind[], passedOn = false): Kind {
    const kind = this.random.pick(kinds);
    return passedOn && !this.ownPromises && "chunks" in KINDS[kind] ? "target" : kind;
  }

  #mayAct({ party }: Live): boolean {
    return party !== "a" || this.ownPromises;
  }

  /** A reference to an object that may be asked to make calls or promises. */
  #agent(): Live {
    return this.random.pick(this.#live.filter((live) => this.#mayAct(live)));
  }

  #stub(): Live {
    return this.#choose((live) => !live.isPromise) as Live;
  }

  #choose(suits: (live: Live) => boolean): Live | undefined {
    return suits(this.#focus) && this.random.chance(0.7) ? this.#focus : this.random.pick(this.#live.filter(suits));
  }

  #add(live: Live): void {
    this.#live.push(live);
    this.#focus = live;
  }

  #label(): string {
    return String(++this.#labels);
  }
}
