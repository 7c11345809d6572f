import { describe, expect, test } from "vitest";
import { judgeWithLimits } from "../../src/conformance/judge/cut-short.js";
import type { Program } from "../../src/conformance/portable/program.js";
import { generateWithControls } from "../../src/conformance/programs/controls.js";
import { generate } from "../../src/conformance/programs/generate.js";
import { create, forward, HELD, programOf, resolve, send } from "../../src/conformance/programs/steps.js";
import { Controls } from "../../src/conformance/simulation/controls.js";
import type { Link, Schedule } from "../../src/conformance/simulation/pace.js";
import { EverySchedule, RandomSchedule } from "../../src/conformance/simulation/schedules.js";
import { simulate } from "../../src/conformance/simulation/simulation.js";

/** The frames that waited on each link, at each turn of a run. */
async function historyOf(program: Program, schedule: Schedule): Promise<string> {
  const turns: string[] = [];
  const watched: Schedule = {
    continues: () => schedule.continues(),
    advance(links, step) {
      turns.push(`${links.map((link) => `${link.towardsCaller ? "<" : ">"}${link.waiting}`)}${step ? "!" : ""}`);
      schedule.advance(links, step);
    },
  };
  expect(await simulate(program, "pusher", watched)).toBeUndefined();
  return turns.join(" ");
}

test("a seed gives the same run every time, and another seed another run", async () => {
  const program = generate(3, true);
  const first = await historyOf(program, new RandomSchedule(1));
  expect(await historyOf(program, new RandomSchedule(1))).toBe(first);
  expect(await historyOf(program, new RandomSchedule(2))).not.toBe(first);
});

test("the walk through every schedule takes each interleaving once", () => {
  const schedule = new EverySchedule();
  const seen: string[] = [];
  do {
    let order = "";
    const link = (name: string) => ({ name, towardsCaller: true, deliver: () => (order += name) });
    const left = () => ["x", "y"].filter((name) => order.split(name).length <= 3).map(link);
    while (left().length > 0) schedule.advance(left() as unknown as Link[], undefined);
    seen.push(order);
  } while (schedule.next());
  // The ways to merge two sequences of three.
  expect([seen.length, new Set(seen).size]).toEqual([20, 20]);
});

test("a program that waits for ever is reported at once, with its step", async () => {
  const failure = await simulate(programOf(create("p", "b", HELD), resolve("s", "p")), "sink", new RandomSchedule(1));
  expect(failure).toMatchObject({ kind: "hang", message: "Step 2 never ended: no frame is on its way." });
});

test("a stub that is never released is reported as a leak", async () => {
  // The second stub takes the first one's name, so nothing disposes of the first.
  const program = programOf(create("p", "b"), resolve("s", "p"), { op: "dup", ref: "b", as: "s" });
  const failure = await simulate(program, "pusher", new RandomSchedule(1));
  expect(failure).toMatchObject({ kind: "leak", message: expect.stringContaining('"exports":1') });
});

test("a failure among three parties has the frames of both connections", async () => {
  const program = programOf(send("c", forward("b", "plain")), create("p", "b", HELD));
  const failure = await simulate(program, "pusher", new RandomSchedule(1));
  const calls = failure?.frames?.filter(({ summary }) => summary.includes('record("2")'));
  expect(calls?.map(({ party, direction }) => party + direction)).toEqual(["c<", "b>"]);
});

describe("with controls", () => {
  const run = (seed: number, controls = new Controls(seed)) =>
    simulate(generateWithControls(seed), seed % 2 ? "pusher" : "sink", new RandomSchedule(seed), controls);

  /** The first failure among random programs, when each end's interceptors are changed by `spoil`. */
  async function firstFailure(spoil) {
    for (let seed = 1; seed <= 100; seed++) {
      const controls = new Controls(seed);
      const options = controls.options.bind(controls);
      controls.options = () => ({ interceptors: spoil(options().interceptors) });
      const failure = await run(seed, controls);
      if (failure) return failure;
    }
  }

  test("random programs with timeouts, slow interceptors, gates and iterables keep order and leave nothing", async () => {
    for (let seed = 1; seed <= 60; seed++) expect([seed, await run(seed)]).toEqual([seed, undefined]);
  });

  test("the programs have each kind of limit and of iterable", () => {
    const steps = Array.from({ length: 60 }, (_, seed) => generateWithControls(seed).steps).flat();
    const seen = new Set(steps.flatMap(({ op, limit, message }) => [`${op} ${limit}`, message?.kind]));
    const limits = ["send", "obtain"].flatMap((op) => ["timeout", "signal", "inherited"].map((by) => `${op} ${by}`));
    expect([...seen]).toEqual(expect.arrayContaining([...limits, "iterable", "generator", "leftGenerator"]));
  });

  test.each(["outgoing", "incoming"])("a gate that lets %s calls by is reported", async (side) => {
    // Of a gated end's last three interceptors, the gate's is the middle one.
    const failure = await firstFailure((all) => ({
      ...all,
      [side]: all[side].length < 3 ? all[side] : all[side].toSpliced(-2, 1),
    }));
    expect(failure.message).toContain("left while the output gate was held");
  });

  test("a call that is cut short may stay away, but may not lose its place or succeed unseen", () => {
    const { steps } = programOf(send("b", "plain", "plain", "plain"));
    const program = { steps: steps.with(1, { ...steps[1], limit: "timeout" }) };
    const verdict = (log: string, outcome = { error: "late" }) =>
      judgeWithLimits(program, { logs: { b: [...log] }, outcomes: { 2: outcome } })?.message;
    expect([verdict("123"), verdict("13")]).toEqual([undefined, undefined]);
    expect(verdict("132")).toBe("Call 3 overtook call 2.");
    expect(verdict("31")).toBe("Call 3 overtook call 1.");
    expect(verdict("13", { value: "1" })).toBe("Call 2 was never delivered.");
  });
});
