import { connectOver } from "../../index.js";
import { Connection } from "../../plain/connection.js";
import { dispose } from "../../platform/dispose.js";
import { messageOf } from "../../trace/text.js";
import { WireCaller } from "../cases/wire-caller.js";
import { WIRE_CASES, type WireCase } from "../cases/wire-cases.js";
import { judge } from "../judge/model.js";
import type { Failure } from "../judge/results.js";
import { optionsFor, type Protocol } from "../network/protocols.js";
import { explain } from "../network/recording.js";
import { Scene } from "../network/scene.js";
import { dialAddress, tap } from "../network/tap.js";
import { interpret } from "../portable/interpreter.js";
import type { Observation, Program } from "../portable/program.js";
import { generate } from "../programs/generate.js";
import { programOf, send } from "../programs/steps.js";
import { newRecorder, onWarning, runtime } from "./own-fixture.js";
import { ALL_OWN_CASES, programJobs, type RunProgram, randomJob, type Suite } from "./suite.js";

interface Played {
  readonly observation: Observation;
  readonly failure: Failure | undefined;
}

/** This library as the caller of the fixture at `address`. */
export function nodeSuite(
  callee: "node" | "server" | "workerd",
  address: string,
  protocol: Protocol,
  timeoutMs: number,
): Suite {
  const run: RunProgram = async (program, _seed, shaping) =>
    (await play(program, address, protocol, new Scene(timeoutMs, shaping))).failure;
  const own = callee === "node";
  const wireJobs = WIRE_CASES.map((each) => ({
    name: each.name,
    description: each.description,
    run: async () => ({ failure: await playOnWire(each, address, protocol, new Scene(timeoutMs)) }),
  }));
  return {
    name: `node-to-${callee}-${protocol}`,
    overlaps: callee === "server",
    jobs: [
      ...programJobs(run, own ? ALL_OWN_CASES : undefined),
      ...wireJobs,
      randomJob(run, (seed) => generate(seed, own)),
    ],
  };
}

/** Runs a program against the fixture at `address`, and ends the scene. */
export async function play(program: Program, address: string, protocol: Protocol, scene: Scene): Promise<Played> {
  const bindings: Disposable[] = [];
  const binding = (party: string): unknown => {
    const transport = tap(dialAddress(address), party, () => scene);
    bindings.push(connectOver(transport, { ...optionsFor(protocol), onWarning }));
    return bindings.at(-1);
  };
  try {
    const observation = await interpret(program, { runtime, newRecorder, binding, deadline: scene.deadline });
    const failure = judge(program, observation);
    return { observation, failure: failure && explain(failure, program, scene.recording) };
  } finally {
    scene.end();
    for (const each of bindings) each[dispose]();
  }
}

async function playOnWire(
  each: WireCase,
  address: string,
  protocol: Protocol,
  scene: Scene,
): Promise<Failure | undefined> {
  const transport = tap(dialAddress(address), "b", () => scene);
  const connection = new Connection(transport, { limits: { silenceTimeoutMs: Infinity } });
  const observe = async (): Promise<Failure | undefined> => {
    const caller = new WireCaller(connection, protocol);
    const root = await caller.open();
    const count = await each.play(caller, root, scene);
    const log = await caller.resultOf(caller.call(root, "log"));
    if (!Array.isArray(log)) throw new TypeError("log() must return an array.");
    const numbered = log.map(String).filter((label) => /^\d+$/.test(label));
    return judge(programOf(send("b", ...Array(count).fill("plain"))), { logs: { b: numbered }, outcomes: {} });
  };
  const failure = await Promise.race([
    observe().catch((thrown): Failure => ({ kind: "error", message: `A call failed: ${messageOf(thrown)}` })),
    scene.deadline.then((reason): Failure => ({ kind: "hang", message: `The calls never ended: ${reason}` })),
  ]);
  const explained = failure && { ...failure, program: each.listing, frames: scene.recording.frames(failure.labels) };
  scene.end();
  connection.close();
  return explained;
}
