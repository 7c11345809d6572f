import { describe, expect, test } from "vitest";
import { CASES } from "../../src/conformance/cases/named-cases.js";
import { judge } from "../../src/conformance/judge/model.js";
import { isSound, shrink } from "../../src/conformance/judge/shrink.js";
import { flatten, type Observation, type Program, partiesOf } from "../../src/conformance/portable/program.js";
import { generate } from "../../src/conformance/programs/generate.js";
import { listingOf } from "../../src/conformance/programs/listing.js";
import {
  create,
  dispose,
  disposed,
  dup,
  echo,
  forward,
  NESTED,
  programOf,
  resolve,
  send,
} from "../../src/conformance/programs/steps.js";
import { CATALOGUE } from "../../src/conformance/selection.js";

const P = "plain";
const verdict = (program: Program, log: string, outcomes: Observation["outcomes"] = {}) =>
  judge(program, { logs: { b: log.split(",") }, outcomes })?.message;

describe("the model", () => {
  test("orders calls on a stub and its duplicate, and on a promise and its stub", () => {
    const duplicates = programOf(dup("s", "b"), send("b", P), send("s", P));
    expect(verdict(duplicates, "1,2")).toBeUndefined();
    expect(verdict(duplicates, "2,1")).toBe("Call 2 overtook call 1.");
    const promise = programOf(create("p", "b"), send("p", P), resolve("s", "p"), send("s", P));
    expect(verdict(promise, "p,2,1")).toBe("Call 2 overtook call 1.");
  });

  test("does not order calls on different objects", () => {
    expect(verdict(programOf(create("p", "b"), send("p", P), send("b", P)), "p,2,1")).toBeUndefined();
  });

  test("puts a third party's calls after those made before the hand-over, but not before later ones", () => {
    const program = programOf(send("b", P), send("c", forward("b", P, P)), send("b", P));
    for (const log of ["1,3,4,5", "1,5,3,4", "1,3,5,4"]) expect(verdict(program, log)).toBeUndefined();
    expect(verdict(program, "3,1,4,5")).toBe("Call 3 overtook call 1.");
    expect(verdict(program, "1,4,3,5")).toBe("Call 4 overtook call 3.");
  });

  test("treats a stub that was passed out and back as a branch of the original", () => {
    const program = programOf(send("b", P), echo("p", "c", "b"), send("p", P), send("b", P));
    expect(verdict(program, "1,3,2")).toBeUndefined();
    expect(verdict(program, "2,1,3")).toBe("Call 2 overtook call 1.");
  });

  test("orders a path into a result before the stub there only for this library", () => {
    const program = programOf(create("p", "b", NESTED), send("p", P), resolve("s", "p"), send("s", P));
    expect(verdict(program, "p,2,1")).toBeUndefined();
    expect(verdict({ ...program, ownPromises: true }, "p,2,1")).toBe("Call 2 overtook call 1.");
  });

  test("finds a getter in the log by the place that it returned", () => {
    const program = programOf(send("b", "getter", P, "getter"));
    const places = (first: number, second: number) => ({ 1: { value: `${first}` }, 3: { value: `${second}` } });
    expect(verdict(program, "tick,2,tick", places(0, 2))).toBeUndefined();
    expect(verdict(program, "tick,2,tick", places(2, 0))).toBe("Call 2 overtook call 1.");
    expect(verdict(program, "tick,2", places(0, 0))).toBe("Call 3 was never delivered.");
  });

  test("puts a disposer after every call on its object", () => {
    const program = programOf(create("p", "b"), send("p", P), dispose("p"), disposed("p"));
    expect(verdict(program, "p,1,p disposed")).toBeUndefined();
    expect(verdict(program, "p,p disposed,1")).toBe("The disposer overtook call 1.");
  });

  test("tells of calls that are lost, repeated, made up, or end wrongly", () => {
    const program = programOf(send("b", P, "fail"));
    expect(verdict(program, "2")).toBe("Call 1 was never delivered.");
    expect(verdict(program, "1,1,2")).toBe("Call 1 was delivered 2 times.");
    expect(verdict(program, "1,2,x")).toBe("Call x was never sent.");
    expect(verdict(program, "1,2", { 1: { error: "no" } })).toBe("Call 1 failed: no");
    expect(verdict(program, "1,2", { 2: { value: "1" } })).toBe("Call 2 must reject, but it returned 1.");
  });
});

describe("random programs", () => {
  const programs = Array.from({ length: 500 }, (_, seed) => generate(seed, seed % 2 === 0));

  test("are the same for the same seed, and differ between seeds", () => {
    expect(generate(8, true)).toEqual(programs[8]);
    expect(new Set(programs.map((program) => listingOf(program).join())).size).toBe(programs.length);
  });

  test("never wait for themselves or use what they have disposed of", () => {
    expect(programs.filter(({ steps }) => !isSound(steps))).toEqual([]);
  });

  test("use every kind of step, among up to three parties", () => {
    const steps = programs.flatMap((program) => program.steps);
    const kinds = new Set(steps.map((step) => (step.op === "send" ? step.message.kind : step.op)));
    const wanted = ["forward", "getter", "stream", "signal", "large", "obtain", "resolve", "dup", "dispose", "abandon"];
    expect([...kinds]).toEqual(expect.arrayContaining(wanted));
    expect(Math.max(...programs.map((program) => partiesOf(program).length))).toBe(3);
  });

  test("shrink to just the steps that a failure needs", async () => {
    const run = async (program: Program) => {
      const messages = program.steps.flatMap((step) => (step.op === "send" ? flatten(step.message) : []));
      const fails = ["stream", "large"].every((kind) => messages.some((message) => message.kind === kind));
      return fails ? { kind: "order" as const, message: "", program: listingOf(program) } : undefined;
    };
    let longest = 0;
    for (const program of programs) {
      const failure = await run(program);
      if (failure) longest = Math.max(longest, (await shrink(program, failure, run)).program?.length ?? Infinity);
    }
    // The line that names the parties, and the two calls.
    expect(longest).toBe(3);
  });
});

test("at least 60 cases can run against any peer, and no two cases share a name or a program", () => {
  expect(CASES.length).toBeGreaterThanOrEqual(60);
  expect(new Set(CATALOGUE.map(({ name }) => name)).size).toBe(CATALOGUE.length);
  expect(new Set(CASES.map(({ program }) => JSON.stringify(program))).size).toBe(CASES.length);
});
