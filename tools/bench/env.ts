import { fork } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { devProject } from "../../test/system/dev-servers.js";
import { nodeBinary } from "../../test/system/tools.js";
import { figure, medians, printComparison, printHead, printRow } from "./report.js";

const RIVALS = ["getPlatformProxy", "createTestHarness"];
const OPERATIONS = {
  kv: "A KV get",
  kvPut: "A KV put",
  d1: "A D1 query",
  r2: "An R2 get",
  object: "A Durable Object call",
};
const LARGE_MIB = 1024;

type Project = ReturnType<typeof devProject>;

/** Starts the project's script, and resolves once that has its first result. */
async function startScript({ root, env }: Project, way: string) {
  const start = performance.now();
  const child = fork("script.mjs", [way], {
    cwd: root,
    env: { ...env, WRANGLER_LOG: "error" },
    execPath: nodeBinary(22),
    execArgv: [],
  });
  const exited = once(child, "exit");
  const answer = async () => {
    const [message] = await Promise.race([once(child, "message"), exited.then(() => [])]);
    if (message === undefined) throw new Error(`The script that uses ${way} ended early.`);
    return message;
  };
  await answer();
  return {
    startMs: performance.now() - start,
    ask(name: string, argument?: number) {
      child.send([name, argument]);
      return answer();
    },
    async [Symbol.asyncDispose]() {
      if (child.connected) child.disconnect();
      await exited;
    },
  };
}

/** The most memory that any workerd under `pid` has had, in MiB. Only Linux tells. */
function peakUnder(pid: number | string): number {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const own = /^Name:\s+workerd/.test(status) ? Number(/VmHWM:\s+(\d+)/.exec(status)?.[1]) / 1024 : 0;
  return Math.max(own, ...children.map(peakUnder));
}

/** Each way starts the project by itself. */
async function againstWrangler(project: Project): Promise<void> {
  const ways = ["startWorker", ...RIVALS];
  printHead("A project's bindings from Node", "startWorker", "Beside it");
  const [ours, ...theirs] = await medians(ways.map((way) => () => timeToFirstResult(project, way)));
  const others = theirs.map((ms, index) => `${RIVALS[index]} ${figure(ms)} ms (**${(ms / ours).toFixed(2)}×**)`);
  printRow("From a script's start to its first result", `${figure(ours)} ms`, others.join("; "));

  await using started = await startScript(project, "startWorker");
  await using proxy = await startScript(project, "getPlatformProxy");
  await using harness = await startScript(project, "createTestHarness");
  await Promise.all([started, proxy, harness].map((script) => script.ask("seed")));
  for (const [name, title] of Object.entries(OPERATIONS)) {
    // getPlatformProxy cannot run the Worker's own objects.
    const [scripts, names] =
      name === "object" ? [[started, harness], RIVALS.slice(1)] : [[started, proxy, harness], RIVALS];
    printComparison(
      `${title}, one at a time`,
      "/s",
      names,
      await medians(scripts.map((script) => () => script.ask(name))),
    );
  }
}

async function timeToFirstResult(project: Project, way: string): Promise<number> {
  await using script = await startScript(project, way);
  return script.startMs;
}

/** A script on a project's bindings. Needs `npm ci --prefix test/system`. */
export async function env(): Promise<void> {
  await using project = devProject("tools/bench/env-project", ["wrangler"]);
  await againstWrangler(project);

  const { pid } = await project.wrangler();
  const [attached] = await medians([() => timeToFirstResult(project, "connectDev")]);
  printRow("The first result by `connectDev`, from a running `wrangler dev`", `${figure(attached)} ms`, "");
  await using jsrpc = await startScript(project, "connectDev");
  printHead("A 1 GiB object in R2", "Rate", "Added to the script's RSS", "workerd's peak RSS, before and after");
  const peak = () => (existsSync("/proc/self") ? `${figure(peakUnder(pid))} MiB` : "not known");
  for (const name of ["upload", "download"]) {
    const before = peak();
    const [rate, added] = await jsrpc.ask(name, LARGE_MIB);
    printRow(name, `${figure(rate)} MiB/s`, `${figure(added)} MiB`, `${before}, ${peak()}`);
  }
}
