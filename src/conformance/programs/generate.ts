import { KINDS, type Kind } from "../portable/kinds.js";
import type { Message, Party, Program, Step } from "../portable/program.js";
import { FEATURES, type Feature, needsOfKind, PROMISE_DISPOSAL } from "./features.js";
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
 * It needs no more than `features`.
 */
export function generate(seed: number, ownPromises: boolean, features: readonly Feature[] = FEATURES): Program {
  return new Generator(new Random(seed), ownPromises, features).program();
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
    private readonly features: readonly Feature[],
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
    else if (roll < 57) this.#handOver();
    else if (roll < 74) this.#obtain();
    else if (roll < 84) this.#resolve();
    else if (roll < 88) this.#dup();
    else if (roll < 94) this.#dispose();
    else if (roll < 96) this.#openGates();
    else if (this.#sent.length > 0) {
      const op = roll < 99 ? "wait" : "abandon";
      if (op === "wait") this.#openGates();
      if (op === "wait" || this.#has(...PROMISE_DISPOSAL)) this.#steps.push({ op, label: random.pick(this.#sent) });
    }
  }

  #send(on: Live, message: Message): void {
    this.#steps.push({ op: "send", on: on.name, message });
    if (message.kind !== "getter") this.#sent.push(message.label);
  }

  #handOver(): void {
    if (this.#live.some((live) => this.#mayPass(live))) this.#send(this.#agent(), this.#forward(0));
  }

  #forward(depth: number): Message {
    const { random } = this;
    const label = this.#label();
    const target = this.#argument();
    const messages = Array.from({ length: 1 + random.below(3) }, () =>
      depth < 2 && this.#has("nesting") && this.#mayAct(target) && random.chance(0.2)
        ? this.#forward(depth + 1)
        : { label: this.#label(), kind: this.#kind(FORWARDED, true) },
    );
    return { label, kind: "forward", target: target.name, messages };
  }

  #obtain(): void {
    const { random } = this;
    const echo = this.#has("hand-over") && random.chance(0.6) ? this.#argument() : undefined;
    if (!echo && !this.#has("targets")) return;
    const on = echo || !this.#mayAct(this.#focus) ? this.#agent() : this.#focus;
    const as = `p${++this.#names}`;
    const after = random.chance(0.3) ? `go-${as}` : undefined;
    if (after) this.#gates.push({ label: after, party: on.party });
    const nested = this.#has("nesting") && random.chance(0.25);
    this.#steps.push({ op: "obtain", on: on.name, as, echo: echo?.name, after, nested });
    const promise = { name: as, party: (echo ?? on).party, isPromise: true, nested };
    if (this.#has("pipelining")) this.#add(promise);
    else this.#resolve(promise);
  }

  #resolve(promise = this.#choose((live) => live.isPromise)): void {
    if (!promise) return;
    this.#openGates();
    const as = `s${++this.#names}`;
    this.#steps.push({ op: "resolve", ref: promise.name, as });
    this.#add({ name: as, party: promise.party, isPromise: false });
  }

  #dup(): void {
    if (!this.#has("duplicates")) return;
    const stub = this.#choose((live) => !live.isPromise) as Live;
    const as = `s${++this.#names}`;
    this.#steps.push({ op: "dup", ref: stub.name, as });
    this.#add({ ...stub, name: as });
  }

  #dispose(): void {
    const victim = this.#choose((live) => this.#mayDispose(live));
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
    const chosen = passedOn && !this.ownPromises && "chunks" in KINDS[kind] ? "target" : kind;
    return this.#has(...needsOfKind(chosen, kinds === FORWARDED)) ? chosen : "plain";
  }

  #has(...needs: readonly Feature[]): boolean {
    return needs.every((need) => this.features.includes(need));
  }

  #mayPass({ name, party, isPromise }: Live): boolean {
    if (isPromise) return false;
    if (party !== "a") return this.#has("hand-over");
    return this.#has("callbacks") && (name === "a" || this.#has("hand-over"));
  }

  #mayDispose({ name, party, nested }: Live): boolean {
    // workerd follows a path into a result later, and fails the call if the result has been disposed of by then.
    if (name === party || (nested && !this.ownPromises) || !this.#has("disposal")) return false;
    // Without duplicates, a stub is also its promise's, and whoever's it was passed to.
    return this.#has("duplicates") || !(this.#has("pipelining") || this.#has("hand-over"));
  }

  #mayAct({ party }: Live): boolean {
    return party !== "a" || this.ownPromises;
  }

  /** A reference to an object that may be asked to make calls or promises. */
  #agent(): Live {
    return this.random.pick(this.#live.filter((live) => this.#mayAct(live)));
  }

  #argument(): Live {
    return this.#choose((live) => this.#mayPass(live)) as Live;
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
