import { createRequire } from "node:module";
import { join } from "node:path";
import { startWorkerd } from "../../launcher/workerd.js";
import { messageOf } from "../../trace/text.js";
import { judge } from "../judge/model.js";
import type { Failure } from "../judge/results.js";
import { PROTOCOL_NAMES, type Protocol } from "../network/protocols.js";
import { explain } from "../network/recording.js";
import { startRelay } from "../network/relay.js";
import { Scene } from "../network/scene.js";
import { dialAddress, tap } from "../network/tap.js";
import type { Observation, Program } from "../portable/program.js";
import { generate } from "../programs/generate.js";
import { programOf, send } from "../programs/steps.js";
import { detectProtocols } from "./detect-protocols.js";
import { nodeSuite } from "./node-suite.js";
import { type Cleanup, programJobs, type RunProgram, randomJob, type Suite } from "./suite.js";
import { workerModules } from "./worker-modules.js";

type Callee = "node" | "workerd";

/** workerd refuses a date that is later than its release, so an old one suits the most releases. */
const COMPATIBILITY_DATE = "2025-05-01";

/** The binary of the `workerd` package: the project's own, or else one beside this library. */
export function installedWorkerd(): string {
  for (const from of [join(process.cwd(), "package.json"), import.meta.url]) {
    try {
      return createRequire(from)("workerd").default;
    } catch (thrown) {
      if ((thrown as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw thrown;
    }
  }
  throw new Error("workerd is not installed. Run `npm install --save-dev workerd`, or give the path of its binary.");
}

/** Both directions and the control, for each protocol that the release has. What it starts, it adds to `cleanups`. */
export async function workerdSuites(
  binary: string,
  nodeAddresses: Record<Protocol, string>,
  timeoutMs: number,
  cleanups: Cleanup[],
): Promise<{ suites: Suite[]; findings: string[] }> {
  const drivers = new Map<Protocol, Driver>();
  for (const autogates of [["rpc-use-external-pusher"], []]) {
    const driver = new Driver(nodeAddresses, timeoutMs);
    await driver.start(binary, autogates, cleanups);
    // Where the gate makes no difference, the run without it counts.
    drivers.set(await driver.detectProtocol(), driver);
  }
  const [any] = drivers.values();
  const { protocols, finding } = await detectProtocols(any.fixtureAddress, timeoutMs);
  const suites = protocols.map((protocol) =>
    nodeSuite("workerd", (drivers.get(protocol) ?? any).fixtureAddress, protocol, timeoutMs),
  );
  for (const callee of ["node", "workerd"] as const) {
    for (const [protocol, driver] of drivers) {
      const run: RunProgram = (program, _seed, shaping) => driver.play(program, callee, new Scene(timeoutMs, shaping));
      suites.push({
        name: `workerd-to-${callee}-${protocol}`,
        overlaps: false,
        jobs: [...programJobs(run), randomJob(run, (seed) => generate(seed, false))],
      });
    }
  }
  const sends = [...drivers.keys()].map((protocol) => PROTOCOL_NAMES[protocol]);
  const gate = sends.length > 1 ? ", as its autogate rpc-use-external-pusher chooses" : "";
  return { suites, findings: [`As a callee it ${finding}.`, `As a caller it uses ${sends.join(" or ")}${gate}.`] };
}

/** A workerd that hosts the fixture and runs programs. Its bindings go through taps, and outlive each case. */
class Driver {
  fixtureAddress = "";
  #protocol: Protocol = "pusher";
  #url = "";
  #output = (): string => "";
  #scene: Scene | undefined;

  constructor(
    private readonly nodeAddresses: Record<Protocol, string>,
    private readonly timeoutMs: number,
  ) {}

  async start(binary: string, autogates: string[], cleanups: Cleanup[]): Promise<void> {
    const services: Record<string, string> = {};
    for (const callee of ["node", "workerd"]) {
      for (const party of ["b", "c"]) {
        const open = () =>
          tap(
            dialAddress(callee === "node" ? this.nodeAddresses[this.#protocol] : this.fixtureAddress),
            party,
            () => this.#scene,
          );
        const relay = await startRelay(open);
        cleanups.push(relay.close);
        services[`${callee}_${party}`] = relay.address;
      }
    }
    const workerd = await startWorkerd({
      binary,
      autogates,
      services,
      modules: workerModules(),
      entrypoints: ["Fixture"],
      compatibilityDate: COMPATIBILITY_DATE,
      compatibilityFlags: ["enable_abortsignal_rpc"],
    });
    cleanups.push(workerd.stop);
    this.fixtureAddress = workerd.addresses.Fixture;
    this.#url = `http://${workerd.addresses.http}/`;
    this.#output = workerd.stderr;
  }

  /** The protocol that its calls name on the wire. */
  async detectProtocol(): Promise<Protocol> {
    const scene = new Scene(this.timeoutMs);
    const failure = await this.play(programOf(send("b", "plain")), "workerd", scene);
    const call = scene.recording.frames().find(({ text }) => text.includes("JsRpcTarget.call"));
    if (!call) throw new Error(`workerd made no RPC call. ${failure?.message ?? ""}`);
    this.#protocol = call.text.includes("externalPusher=") ? "pusher" : "sink";
    return this.#protocol;
  }

  async play(program: Program, callee: Callee, scene: Scene): Promise<Failure | undefined> {
    this.#scene = scene;
    const { timeoutMs } = this;
    let failure: Failure | undefined;
    try {
      const body = JSON.stringify({ program, callee, timeoutMs });
      const response = await fetch(this.#url, { method: "POST", body, signal: AbortSignal.timeout(2 * timeoutMs) });
      if (!response.ok) throw new Error(`status ${response.status}`);
      failure = judge(program, (await response.json()) as Observation);
    } catch (thrown) {
      const output = this.#output().trimEnd().slice(-600);
      failure = {
        kind: "error",
        message: `The Worker gave no answer (${messageOf(thrown)}). It last wrote: ${output}`,
      };
    }
    scene.end();
    this.#scene = undefined;
    return failure && explain(failure, program, scene.recording);
  }
}
