import { readdirSync, readFileSync } from "node:fs";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { optionsFor, type Release } from "../support/releases.js";
import type { End, Traits } from "./pairing.js";

const read = (name: string) => [name, readFileSync(new URL(name, import.meta.url), "utf8")];
const caseFiles = readdirSync(new URL("cases", import.meta.url)).map((name) => `cases/${name}`);
const modules = Object.fromEntries(["worker.js", "run.js", "service.js", "helpers.js", ...caseFiles].map(read));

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
  const start = async (scope, services: Record<string, string>) => {
    const workerd = await startWorkerd({
      ...options,
      modules,
      entrypoints: ["Service"],
      services,
      extra: { bindings: ['(name = "SELF", service = "main")'] },
    });
    scope.onStop(workerd.stop);
    return workerd;
  };
  return {
    traits,
    async serve(scope, next) {
      return (await start(scope, next ? { NEXT: next } : {})).addresses.Service;
    },
    async connect(scope, address) {
      const { addresses } = await start(scope, { SVC: address });
      return async (request) => {
        const response = await fetch(`http://${addresses.http}/run`, { method: "POST", body: JSON.stringify(request) });
        const text = await response.text();
        if (text !== "passed") throw new Error(`In workerd: ${text}`);
      };
    },
  };
}
