import { expect, test } from "vitest";
import { Connection } from "../../../src/capnp.js";
import { Inbox } from "../../../src/transport/inbox.js";
import { seededRandom } from "../../../tools/fuzz/random-schema.js";
import { checkEnd, drop, NO_ENTRIES, Probe, probe, tick } from "./probe.js";

const FIRST_SEED = Number(process.env.VATS_SEED ?? 1);
const RUNS = Number(process.env.VATS_RUNS ?? 200);
const STEPS = 120;

/** One direction of a link. Frames wait in it until the program moves them. */
class Lane {
  frames = [];
  inbox = new Inbox();

  send(chunk) {
    const view = new DataView(chunk.buffer, chunk.byteOffset);
    for (let at = 0, end = 0; at < chunk.length; at = end) {
      end = at + 8 + 8 * view.getUint32(at + 4, true);
      this.frames.push(chunk.subarray(at, end));
    }
  }

  move(count) {
    for (const frame of this.frames.splice(0, count)) this.inbox.push(frame);
  }
}

/**
 * A random program among three vats. A reference's `history` lists the notes that e-order puts before its next one:
 * those made on it, on its duplicates and on the promise that it came from, and those made before it was handed over.
 */
class Program {
  lanes = [];
  connections = [];
  vats = [0, 1, 2].map(() => ({ references: [], pending: [], hung: [] }));
  /** By tag. */
  calls = [];
  delivered = [];
  cut = false;

  constructor(seed) {
    this.random = seededRandom(seed);
    const roots = this.vats.map((vat) => this.serve(vat));
    for (const pair of [
      [0, 1],
      [1, 2],
      [2, 0],
    ]) {
      const lanes = [new Lane(), new Lane()];
      this.lanes.push(...lanes);
      pair.forEach((index, side) => {
        const transport = {
          send: (chunk) => lanes[side].send(chunk),
          receive: () => lanes[1 - side].inbox.receive(),
          close: () => lanes[side].inbox.end(),
        };
        const connection = new Connection(transport, { bootstrap: roots[index] });
        this.connections.push(connection);
        this.vats[index].references.push({ client: connection.bootstrap(Probe), history: [], born: -1 });
      });
    }
    for (const [index, client] of roots.entries()) this.vats[index].references.push({ client, history: [], born: -1 });
  }

  below(limit) {
    return Math.floor(this.random() * limit);
  }

  /** Recent items are the likeliest, since races are among them. */
  pick(items) {
    return items[items.length - 1 - Math.floor(this.random() ** 2 * items.length)];
  }

  take(items) {
    return items.splice(this.below(items.length), 1)[0];
  }

  serve(vat) {
    const keep = ({ cap, tag }) => {
      const { history, born } = this.calls[tag].passed;
      vat.references.push({ client: cap.dup(), history: [...history], born });
    };
    const { client, server } = probe({
      note: ({ tag }) => void this.delivered.push({ tag, server }),
      child: () => ({ cap: this.serve(vat) }),
      relay: ({ cap, other, tag }) => cap.echo({ cap: other, other: cap, tag }),
      hang(params, context) {
        keep(params);
        return new Promise((resolve, reject) => vat.hung.push({ resolve, reject, context, tag: params.tag }));
      },
    });
    return client;
  }

  note(vat, { client, history }) {
    const tag = this.calls.push({ after: [...history] }) - 1;
    history.push(tag);
    const pending = client.note({ tag });
    const outcome = (value) => Object.assign(this.calls[tag], { outcome: value });
    pending.then(
      () => outcome("returned"),
      ({ message }) => outcome(message),
    );
    if (this.below(10) === 0) vat.pending.push({ pending, references: [] });
  }

  ask(vat, { client }) {
    const name = ["echo", "echo", "hang", "hang", "relay", "child"][this.below(6)];
    const [cap, other] = [this.pick(vat.references), this.pick(vat.references)];
    const born = this.calls.push({ passed: { history: [...cap.history], born: cap.born } }) - 1;
    const onlyPromisePipeline = name === "child" && this.below(3) === 0;
    const pending = client[name]({ cap: cap.client, other: other.client, tag: born }, { onlyPromisePipeline });
    const sources = { echo: { cap, other }, relay: { cap: other, other: cap } }[name] ?? { cap: undefined };
    const references = Object.entries(sources).map(([field, source]) => ({
      field,
      history: [...(source?.history ?? [])],
      born,
    }));
    for (const { field, history } of references) {
      if (this.below(4) > 0) vat.references.push({ client: pending.pipeline[field].dup(), history, born });
    }
    const entry = { pending, references, results: undefined };
    if (!onlyPromisePipeline)
      pending.then(
        (results) => Object.assign(entry, { results }),
        () => {},
      );
    vat.pending.push(entry);
  }

  /** Cancels the call if it has not returned. */
  endCall(vat) {
    const { pending, references, results } = this.take(vat.pending);
    for (const { field, history, born } of results ? references : []) {
      vat.references.push({ client: results[field].dup(), history, born });
    }
    drop(pending);
  }

  answer(vat) {
    const { resolve, reject, tag } = this.take(vat.hung);
    // Only a reference older than the call cannot lead to its results. A cycle across vats would never be freed.
    const older = vat.references.filter(({ born }) => born < tag);
    if (this.below(12) === 0) reject(new Error("refused"));
    else resolve({ cap: older.length > 0 ? this.pick(older).client.dup() : this.serve(vat) });
  }

  async step() {
    const vat = this.vats[this.below(3)];
    const reference = this.pick(vat.references);
    const choice = this.below(100);
    if (choice < 30) this.note(vat, reference);
    else if (choice < 45) this.ask(vat, reference);
    else if (choice < 52 && vat.pending.length > 0) this.endCall(vat);
    else if (choice < 60 && vat.hung.length > 0) this.answer(vat);
    else if (choice < 64 && vat.references.length > 3) drop(this.take(vat.references).client);
    else {
      this.lanes[this.below(6)].move(1 + this.below(8));
      await tick();
    }
  }

  /** Runs until nothing moves, noting on every reference meanwhile if `busy`. */
  async settle(busy) {
    for (let round = 0; round < 10_000; round++) {
      await tick();
      for (const vat of this.vats) {
        if (busy && round < 60) this.note(vat, this.pick(vat.references));
        if (!busy) drop(...vat.references.splice(0).map(({ client }) => client));
      }
      const hanging = this.vats.filter(({ hung }) => hung.length > 0);
      const loaded = this.lanes.filter(({ frames }) => frames.length > 0);
      if (hanging.length + loaded.length === 0) {
        await tick();
        if (this.lanes.every(({ frames }) => frames.length === 0)) return;
      }
      if (hanging.length > 0 && this.below(2) === 0) this.answer(this.pick(hanging));
      if (loaded.length > 0) this.take(loaded).move(1 + this.below(round + 4));
    }
    throw new Error("Frames went round for ever.");
  }

  async run() {
    const cutAt = this.below(5 * STEPS);
    for (let step = 0; step < STEPS; step++) {
      if (step === cutAt) this.cut = this.pick(this.connections).close() ?? true;
      await this.step();
    }
    await this.settle(true);
    for (const vat of this.vats) while (vat.pending.length > 0) this.endCall(vat);
    await this.settle(false);
  }

  faults() {
    const faults = [];
    const places = new Map(this.delivered.map(({ tag }, place) => [tag, place]));
    if (places.size < this.delivered.length) faults.push("a note was delivered twice");
    const excuse = this.cut ? /^refused|disposed of before|closed/ : /^refused|disposed of before/;
    for (const [tag, { after, outcome }] of this.calls.entries()) {
      if (!after) continue;
      const place = places.get(tag);
      if (outcome === "returned" ? place === undefined : !excuse.test(outcome)) faults.push(`${tag}: ${outcome}`);
      for (const earlier of place === undefined ? [] : after.filter((other) => places.has(other))) {
        if (places.get(earlier) > place) faults.push(`${tag} overtook ${earlier}`);
        if (this.delivered[places.get(earlier)].server !== this.delivered[place].server) {
          faults.push(`${tag} and ${earlier} reached different objects`);
        }
      }
    }
    return faults;
  }
}

test(
  "random programs among three vats keep e-order, empty every table and dispose of each server once",
  async () => {
    let delivered = 0;
    const failures = [];
    for (let seed = FIRST_SEED; seed < FIRST_SEED + RUNS; seed++) {
      const program = new Program(seed);
      await program.run();
      const replay = `VATS_SEED=${seed} VATS_RUNS=1`;
      const faults = program.faults();
      if (faults.length > 0) failures.push(`${replay}: ${faults.slice(0, 3)}`);
      expect(
        program.connections.map((connection) => connection.stats()),
        replay,
      ).toEqual(Array(6).fill(NO_ENTRIES));
      for (const connection of program.connections) connection.close();
      await expect(checkEnd(), replay).resolves.toBeUndefined();
      delivered += program.delivered.length;
    }
    expect(failures.join("\n")).toBe("");
    expect(delivered).toBeGreaterThan(20 * RUNS);
  },
  30_000 + 100 * RUNS,
);
