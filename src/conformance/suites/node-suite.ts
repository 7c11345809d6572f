import { Connection } from "../../capnp/rpc/connection.js";
import { connectOver, RpcStub, RpcTarget, WorkerEntrypoint } from "../../index.js";
import { type Server, serve } from "../../node.js";
import { dispose } from "../../platform/dispose.js";
import { messageOf } from "../../trace/text.js";
import { programOf, send } from "../cases/steps.js";
import { dialAddress, Scene, tap } from "../cases/tap.js";
import { WireCaller } from "../cases/wire-caller.js";
import { WIRE_CASES, type WireCase } from "../cases/wire-cases.js";
import { judge } from "../judge/model.js";
import { explain, optionsFor, PROTOCOL_NAMES, PROTOCOLS, type Protocol } from "../judge/programs.js";
import type { Failure } from "../judge/results.js";
import { defineFixture, type Runtime } from "../portable/fixture.js";
import { interpret } from "../portable/interpreter.js";
import type { Program } from "../portable/program.js";
import { ALL_OWN_CASES, programJobs, type RunProgram, randomJob, type Suite } from "./suite.js";

const runtime: Runtime = { RpcStub, RpcTarget, WorkerEntrypoint };
const { Fixture, newRecorder } = defineFixture(runtime);

/** A case that fails or is cut off leaves streams unread, and says so better than a warning would. */
const onWarning = (): void => {};

/**
 * Hosts the fixture service, for a runner elsewhere to test through a relay or a proxy.
 *
 * @param address As `serve` takes it. Default: loopback, on a free port.
 */
export function serveFixture(address = "127.0.0.1:0"): Promise<Server> {
  return serve(Fixture, { address, onWarning });
}

/** The fixture on loopback. Its own calls use `protocol`, as a peer that has no other needs. */
export function serveFixtureBy(protocol: Protocol): Promise<Server> {
  return serve(Fixture, { ...optionsFor(protocol), onWarning });
}

/** This library as the caller of the fixture at `address`. */
export function nodeSuite(
  callee: "node" | "server" | "workerd",
  address: string,
  protocol: Protocol,
  timeoutMs: number,
): Suite {
  const run: RunProgram = (program, _seed, shaping) => play(program, address, protocol, new Scene(timeoutMs, shaping));
  const own = callee === "node";
  const wireJobs = WIRE_CASES.map((each) => ({
    name: each.name,
    description: each.description,
    run: async () => ({ failure: await playOnWire(each, address, protocol, new Scene(timeoutMs)) }),
  }));
  return {
    name: `node-to-${callee}-${protocol}`,
    overlaps: callee === "server",
    jobs: [...programJobs(run, own ? ALL_OWN_CASES : undefined), ...wireJobs, randomJob(run, own ? "own" : "peer")],
  };
}

async function play(program: Program, address: string, protocol: Protocol, scene: Scene): Promise<Failure | undefined> {
  const bindings: Disposable[] = [];
  const binding = (party: string): unknown => {
    const transport = tap(dialAddress(address), party, () => scene);
    bindings.push(connectOver(transport, { ...optionsFor(protocol), onWarning }));
    return bindings.at(-1);
  };
  try {
    const failure = judge(
      program,
      await interpret(program, { runtime, newRecorder, binding, deadline: scene.deadline }),
    );
    return failure && explain(failure, program, scene.recording);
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

/**
 * Finds out which stream protocols the server at `address` has. It lacks one if it refuses a stream and goes on
 * serving. Any other trouble is for the cases to report.
 *
 * @throws If no fixture answers there.
 */
export async function detectProtocols(
  address: string,
  timeoutMs: number,
): Promise<{ protocols: Protocol[]; finding: string }> {
  const scene = new Scene(timeoutMs);
  const contact = await play(programOf(send("b", "plain")), address, "pusher", scene);
  if (contact && !scene.answered) throw new Error(`No RPC server answers at ${address}. ${contact.message}`);
  if (contact?.message.startsWith("Opening") && /implement/.test(contact.message)) {
    throw new Error(`The server at ${address} does not host the conformance fixture. ${contact.message}`);
  }
  const probe = programOf(send("b", "stream"));
  const failures = await Promise.all(PROTOCOLS.map((protocol) => play(probe, address, protocol, new Scene(timeoutMs))));
  const taken = PROTOCOLS.filter((_, index) => !failures[index]?.message.startsWith("Call 1 failed"));
  if (taken.length === 0)
    return { protocols: [...PROTOCOLS], finding: "refuses streams by either protocol, so both are tested" };
  const refused = PROTOCOLS.filter((protocol) => !taken.includes(protocol));
  const lack = refused.map((protocol) => `, and refuses ${PROTOCOL_NAMES[protocol]}, which is not tested`).join("");
  return {
    protocols: taken,
    finding: `takes streams by ${taken.map((each) => PROTOCOL_NAMES[each]).join(" and ")}${lack}`,
  };
}
