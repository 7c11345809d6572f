import { connectOver, serveOver, stats } from "capnp-jsrpc";
import { expect, onTestFinished } from "vitest";
import { Inbox } from "../../src/transport/inbox.js";
import { eventually } from "./eventually.js";

export const settle = () => new Promise((resolve) => setImmediate(resolve));
const EMPTY = { questions: 0, answers: 0, imports: 0, exports: 0 };

/** One direction of a link. While paused, it keeps what is sent. */
class Wire {
  inbox = new Inbox();
  paused = false;
  held: Uint8Array[] = [];
  sent: Uint8Array[] = [];

  send(chunk: Uint8Array) {
    this.sent.push(chunk);
    if (this.paused) this.held.push(chunk);
    else this.inbox.push(chunk);
  }

  /** Delivers one flight: all that was sent up to now. Says whether there was any. */
  async deliver() {
    await settle();
    const flight = this.held.splice(0);
    for (const chunk of flight) this.inbox.push(chunk);
    await settle();
    return flight.length > 0;
  }

  resume() {
    this.paused = false;
    for (const chunk of this.held.splice(0)) this.inbox.push(chunk);
  }
}

export function wires() {
  const up = new Wire();
  const down = new Wire();
  const cut = () => {
    up.inbox.end();
    down.inbox.end();
  };
  const end = (out: Wire, from: Wire) => ({
    send: (chunk: Uint8Array) => out.send(chunk),
    receive: () => from.inbox.receive(),
    close: cut,
  });
  return { up, down, cut, near: end(up, down), far: end(down, up) };
}

export function expectEmpty(...ends: object[]) {
  const check = () => {
    for (const end of ends) expect(stats(end)).toMatchObject(EMPTY);
  };
  return eventually(check, { interval: 2, timeout: 20_000 });
}

/** A caller and a callee on a link that can be paused and cut. The test ends by checking their tables and warnings. */
export function linked(entrypoint, callerOptions = {}, calleeOptions = callerOptions) {
  const link = wires();
  const warnings: string[] = [];
  const onWarning = (warning: Error) => void warnings.push(warning.message);
  const server = serveOver(link.far, entrypoint, { onWarning, ...calleeOptions });
  const api = connectOver(link.near, { onWarning, ...callerOptions });
  onTestFinished(async () => {
    link.up.resume();
    link.down.resume();
    await expectEmpty(api, server);
    api[Symbol.dispose]();
    expect(warnings).toEqual([]);
  });
  return { ...link, api, server, warnings };
}

/** Collects garbage until `done`. Finalizers run in a later task. */
export function collectUntil(done: () => void) {
  const attempt = async () => {
    globalThis.gc();
    await new Promise((resolve) => setTimeout(resolve, 1));
    done();
  };
  return eventually(attempt, { interval: 2, timeout: 20_000 });
}

export async function collect() {
  for (let round = 0; round < 3; round++) await collectUntil(() => {});
}

export const bothProtocols = [
  ["ExternalPusher", { autogates: { "rpc-use-external-pusher": true } }],
  ["StreamSink", { autogates: { "rpc-use-external-pusher": false } }],
] as const;

export const streamOf = (...chunks: string[]) => new Blob(chunks).stream();
export const textOf = (stream: ReadableStream) => new Response(stream).text();

/** The error that a call ends with. `expect(call).rejects` would call the promise, which is a function. */
export const failure = (call) =>
  call.then(
    () => expect.unreachable("The call succeeded"),
    (error) => error,
  );

export function deferred() {
  const made = {};
  made.promise = new Promise((resolve, reject) => Object.assign(made, { resolve, reject }));
  return made;
}
