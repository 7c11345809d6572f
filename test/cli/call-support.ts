import { spawn } from "node:child_process";
import { once } from "node:events";
import { afterAll, onTestFinished } from "vitest";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { current, optionsFor } from "../support/releases.js";
import { installCommand } from "./codegen-install.js";

const WORKER = `
import { DurableObject, RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
class Users extends RpcTarget { find(name) { return { name }; } }
export class Cart extends DurableObject {
  #ticks = 0;
  get tick() { return ++this.#ticks; }
  id() { return String(this.ctx.id); }
}
export class Admin extends WorkerEntrypoint { role() { return "admin"; } }
export default class extends WorkerEntrypoint {
  add(a, b) { return a + b; }
  list(...args) { return args; }
  get settings() { return { depth: 3 }; }
  get users() { return new Users(); }
  rich() { return { map: new Map([[1n, NaN]]), users: new Users(), stream: new Response("x").body }; }
  fail(message) { throw new RangeError(message); }
  bytes() { return new Response(new Uint8Array([0, 255, 10, 128])).body; }
  endless() { return new ReadableStream({ pull: (c) => c.enqueue(new Uint8Array(65536)) }); }
  cutShort() {
    return new ReadableStream({
      start: (c) => c.enqueue(new TextEncoder().encode("half")),
      async pull(c) { await scheduler.wait(100); c.error(new Error("gone")); },
    });
  }
  respond(body, status) { return new Response(body, { status }); }
  fetch(request) { return new Response("fetched " + new URL(request.url).pathname); }
}`;

/** A workerd that lasts for the test file. */
export async function startWorker(release = current, options = {}) {
  const workerd = await startWorkerd({
    ...optionsFor(release),
    modules: { "main.js": WORKER },
    entrypoints: ["default"],
    ...options,
  });
  afterAll(() => workerd.stop());
  return workerd;
}

const { bin } = installCommand();

/** Starts the built command. `ended` gives its exit code and output. */
export function start(args, env = {}) {
  const child = spawn(process.execPath, [bin, ...args], { env, stdio: ["ignore", "pipe", "pipe"] });
  onTestFinished(() => void child.kill("SIGKILL"));
  const [out, err] = [child.stdout, child.stderr].map((stream) => {
    const chunks = [];
    stream.on("data", (chunk) => chunks.push(chunk));
    return (encoding = "utf8") => Buffer.concat(chunks).toString(encoding);
  });
  const ended = once(child, "close").then(([status]) => ({ status, stdout: out(), stderr: err() }));
  return { child, out, ended };
}

export const jsrpc = (...args) => start(args).ended;
