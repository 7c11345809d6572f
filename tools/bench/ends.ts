import { fork } from "node:child_process";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { startWorkerd } from "../../src/launcher/workerd.js";

/** A running server or client. */
export interface End extends AsyncDisposable {
  readonly address: string;
  ask<Answer = number>(request: object | "memory" | "rss" | "peak"): Promise<Answer>;
}

/** Starts a server; or, given the address of one, a client. */
export function startEnd(peer: string, address?: string): Promise<End> {
  return peer === "workerd" ? startWorker(address) : startChild(peer, address);
}

async function startChild(peer: string, server?: string): Promise<End> {
  const child = fork(new URL("child.ts", import.meta.url), server ? [peer, server] : [peer], {
    execArgv: [...process.execArgv, "--expose-gc"],
  });
  const exited = new Promise((resolve) => child.once("exit", resolve));
  const answer = <Answer>() =>
    Promise.race([
      new Promise<Answer>((resolve) => child.once("message", resolve)),
      exited.then(() => Promise.reject(new Error(`The process of ${peer} ended.`))),
    ]);
  return {
    address: await answer<string>(),
    ask(request) {
      child.send(request);
      return answer();
    },
    async [Symbol.asyncDispose]() {
      child.disconnect();
      await exited;
    },
  };
}

async function startWorker(server?: string): Promise<End> {
  const files = ["worker.js", "service.js", "workloads.js"];
  const workerd = await startWorkerd({
    binary: createRequire(import.meta.url)("workerd").default,
    modules: Object.fromEntries(files.map((file) => [file, readFileSync(new URL(file, import.meta.url), "utf8")])),
    compatibilityDate: "2026-04-21",
    entrypoints: ["Service"],
    services: server ? { SERVICE: server } : {},
  });
  return {
    address: workerd.addresses.Service,
    async ask(request) {
      const response = await fetch(`http://${workerd.addresses.http}`, {
        method: "POST",
        body: JSON.stringify(request),
      });
      if (!response.ok) throw new Error(`The Worker failed:\n${workerd.stderr()}`);
      return response.json();
    },
    [Symbol.asyncDispose]: workerd.stop,
  };
}
