import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { Worker } from "node:worker_threads";
import { connectOver, messagePortTransport, serveOver } from "capnp-jsrpc";
import { expect, test } from "vitest";
import { SMOKE_RESULT, Smoke } from "./smoke.js";
import { breakMidCall, bundle, FOR_NODE, scratch } from "./support.js";

const thread = bundle(
  `import { parentPort } from "node:worker_threads";
  import { messagePortTransport, serveOver } from "capnp-jsrpc";
  import { Smoke } from "./smoke.js";
  serveOver(messagePortTransport(parentPort), Smoke);`,
  FOR_NODE,
).text;

test("a worker thread serves its parent, and both exit once the binding is disposed", async () => {
  const main = bundle(
    `import { Worker } from "node:worker_threads";
    import { messagePortTransport } from "capnp-jsrpc";
    import { smokeOver } from "./smoke.js";
    const worker = new Worker(new URL("thread.mjs", import.meta.url));
    console.log(JSON.stringify(await smokeOver(messagePortTransport(worker))));`,
    FOR_NODE,
  ).text;
  const cwd = scratch({ "main.mjs": main, "thread.mjs": thread });
  const { stdout } = await promisify(execFile)(process.execPath, ["main.mjs"], { cwd, timeout: 25_000 });
  expect(JSON.parse(stdout)).toEqual(SMOKE_RESULT);
});

const startThread = (text) => new Worker(join(scratch({ "thread.mjs": text }), "thread.mjs"), { execArgv: [] });

test("a thread that is terminated mid-call rejects the call", async () => {
  const worker = startThread(thread);
  const error = await breakMidCall(connectOver(messagePortTransport(worker)), () => worker.terminate());
  expect(error).toMatchObject({ retryable: true, message: "The worker exited with code 1." });
});

test("a thread that throws as it starts rejects the call with that error", async () => {
  const api = connectOver(messagePortTransport(startThread('throw new Error("no config");')));
  await expect(api.echo(1)).rejects.toThrow("The worker failed: no config");
});

test.each([
  ["is closed by someone else", (port) => port.close(), "The peer closed the connection."],
  ["carries another message", (port) => port.postMessage({ ready: true }), "a message that is not RPC"],
])("a port that %s mid-call rejects the call", async (_, sever, message) => {
  const { port1, port2 } = new MessageChannel();
  const served = serveOver(messagePortTransport(port2), Smoke);
  const error = await breakMidCall(connectOver(messagePortTransport(port1)), () => sever(port2));
  expect(error).toMatchObject({ retryable: true, message: expect.stringContaining(message) });
  await served.closed;
});

test("the null parentPort of a main thread, or a whole channel, is refused", () => {
  for (const wrong of [null, new MessageChannel()])
    expect(() => messagePortTransport(wrong)).toThrow("takes a MessagePort");
});
