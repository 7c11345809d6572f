import { readdirSync, readFileSync } from "node:fs";
import { startWorkerd, type WorkerdOptions } from "../../src/launcher/workerd.js";
import { optionsFor, type Release } from "../support/releases.js";
import type { End, Traits } from "./pairing.js";

const read = (name: string) => [name, readFileSync(new URL(name, import.meta.url), "utf8")];
const caseFiles = readdirSync(new URL("cases", import.meta.url)).map((name) => `cases/${name}`);
const modules = Object.fromEntries(
  ["worker.js", "run.js", "service.js", "helpers.js", "handlers.js", ...caseFiles].map(read),
);

interface Extras extends Pick<WorkerdOptions, "services" | "debugPort"> {
  /** Config text. */
  bindings?: string[];
  flags?: string[];
}

/** Starts the suite's Worker, which stops with `scope`. */
export async function startSuiteWorker(scope, release: Release, { bindings = [], flags, ...others }: Extras) {
  const workerd = await startWorkerd({
    ...optionsFor(release, flags),
    ...others,
    modules,
    entrypoints: ["Service"],
    extra: { bindings: ['(name = "SELF", service = "main")', ...bindings] },
  });
  scope.onStop(workerd.stop);
  scope.logs?.push(workerd.stderr);
  return workerd;
}

/** Gives the function that runs a case in that Worker. */
export function runIn({ addresses }) {
  return async (request) => {
    const response = await fetch(`http://${addresses.http}/run`, { method: "POST", body: JSON.stringify(request) });
    const text = await response.text();
    if (text !== "passed") throw new Error(`In workerd: ${text}`);
  };
}

export function workerdEnd(release: Release, flags?: string[]): End {
  const options = optionsFor(release, flags);
  const traits: Traits = {
    runtime: "workerd",
    release: release.name,
    pushes: release.sends === "ExternalPusher",
    duplicatesStubs: options.compatibilityFlags.includes("rpc_params_dup_stubs"),
    enhancedErrors: options.compatibilityFlags.includes("enhanced_error_serialization"),
    float16: true,
  };
  const start = (scope, services) => startSuiteWorker(scope, release, { flags, services });
  return {
    traits,
    serve: async (scope, next) => (await start(scope, next ? { NEXT: next } : {})).addresses.Service,
    connect: async (scope, address) => runIn(await start(scope, { SVC: address })),
  };
}
