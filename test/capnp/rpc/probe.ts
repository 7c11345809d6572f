import { mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterEach, expect, onTestFinished, vi } from "vitest";
import { compileSchemas } from "../../../src/codegen/compile.js";
import { generateTypeScript } from "../../../src/codegen/typescript/index.js";
import * as timers from "../../../src/platform/timers.js";

export const PROBE_SCHEMA = fileURLToPath(new URL("probe.capnp", import.meta.url));

const folder = realpathSync(mkdtempSync(join(tmpdir(), "jsrpc-probe-")));
for (const [name, text] of generateTypeScript(compileSchemas([PROBE_SCHEMA]).request)) {
  writeFileSync(join(folder, name), text);
}
export const { Probe, Held } = await import(join(folder, "probe.ts"));
rmSync(folder, { recursive: true });

export const NO_ENTRIES = { questions: 0, answers: 0, imports: 0, exports: 0 };

/** Lets all microtasks and writes run. Fake timers leave it alone. */
export const tick = () => new Promise((resolve) => setImmediate(resolve));

/** The library escapes fake timers, so it is led to them here. */
export function useFakeClock() {
  const after = (ms, task) => {
    const timer = ms > timers.MAX_TIMER_MS ? undefined : setTimeout(task, ms);
    return () => clearTimeout(timer);
  };
  const spies = [
    vi.spyOn(timers, "after").mockImplementation(after),
    vi.spyOn(timers, "guardAfter").mockImplementation(after),
    vi.spyOn(timers, "now").mockImplementation(() => performance.now()),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "performance"] });
}

export function drop(...disposables) {
  for (const disposable of disposables) disposable[Symbol.dispose]();
}

/** The error that a call ends with. */
export const failure = (call) =>
  call.then(
    () => expect.unreachable("The call succeeded"),
    (error) => error,
  );

const servers = [];
const cleanUps = [];
const logged = vi.spyOn(console, "error");

export class ProbeServer {
  tags = [];
  hung = [];
  children = [];
  count = 0;
  digest = 0;
  disposals = 0;

  note({ tag }) {
    this.tags.push(tag);
    return { tags: this.tags.slice(-1000) };
  }

  echo(held) {
    return held;
  }

  hang(params, context) {
    return new Promise((resolve, reject) => this.hung.push({ params, context, resolve, reject }));
  }

  child() {
    const { client, server } = probe();
    this.children.push(server);
    return { cap: client };
  }

  relay({ cap, other }) {
    return cap.echo({ cap: other });
  }

  write({ bytes }) {
    this.count += bytes.length;
    for (const byte of bytes) this.digest = (Math.imul(this.digest, 31) + byte) >>> 0;
  }

  written() {
    return { count: this.count, digest: this.digest };
  }

  carry(params) {
    return params;
  }

  [Symbol.dispose]() {
    this.disposals++;
  }
}

/** A new server and its client. By the end of the test it must have been disposed of, once. */
export function probe(overrides = {}) {
  const server = Object.assign(new ProbeServer(), overrides);
  servers.push(server);
  return { server, client: Probe.serve(server) };
}

export function atEnd(cleanUp) {
  cleanUps.push(cleanUp);
}

export async function checkEnd() {
  try {
    for (const cleanUp of cleanUps.splice(0)) await cleanUp();
    await tick();
    expect(servers.filter(({ disposals }) => disposals !== 1).map(({ disposals }) => disposals)).toEqual([]);
    expect(logged.mock.calls).toEqual([]);
  } finally {
    servers.length = 0;
    logged.mockClear();
    vi.useRealTimers();
  }
}

afterEach(checkEnd);
