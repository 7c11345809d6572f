import { expect, test } from "vitest";
import type { Program } from "../../src/conformance/portable/program.js";
import { generate } from "../../src/conformance/programs/generate.js";
import { create, forward, HELD, programOf, resolve, send } from "../../src/conformance/programs/steps.js";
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
