import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createConnection, createServer } from "node:net";
import { connectOver, serveOver } from "capnp-jsrpc";
import { expect, onTestFinished, test } from "vitest";
import { AS_A_USER, typeErrors } from "../support/type-errors.js";
import { SMOKE_RESULT, Smoke, smokeBetween } from "./smoke.js";
import { breakMidCall, bundle, FOR_NODE, inRepo, scratch } from "./support.js";

const [, ownTransport] = /## Your own transport[\s\S]*?```ts\n([\s\S]*?)```/.exec(
  readFileSync(inRepo("docs/transports.md"), "utf8"),
);
const { duplexTransport } = await import(`data:text/javascript;base64,${btoa(bundle(ownTransport).text)}`);

async function socketPair() {
  const server = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const near = createConnection(server.address().port, "127.0.0.1");
  const [far] = await once(server, "connection");
  return [near, far];
}

test("the transport that the docs show carries everything", async () => {
  expect(await smokeBetween((await socketPair()).map(duplexTransport))).toEqual(SMOKE_RESULT);
});

test("the transport that the docs show reports a reset mid-call", async () => {
  const [near, far] = await socketPair();
  const served = serveOver(duplexTransport(far), Smoke);
  const error = await breakMidCall(connectOver(duplexTransport(near)), () => far.resetAndDestroy());
  expect(error).toMatchObject({ retryable: true, message: expect.stringContaining("ECONNRESET") });
  await served.closed;
});

test("the mock example's tests pass", () => {
  const cwd = scratch({
    "main.mjs": bundle('import "../../examples/mock/checkout.test.ts";', { ...FOR_NODE, ignoreAnnotations: true }).text,
  });
  const output = execFileSync(process.execPath, ["--test-reporter=tap", "main.mjs"], { cwd, timeout: 25_000 });
  expect(String(output)).toContain("# pass 2\n# fail 0\n");
});

test("the examples type-check, and each transport takes the types of the DOM, of Node and of ws", () => {
  const usage = `
    import { Readable, Writable } from "node:stream";
    import * as threads from "node:worker_threads";
    import { messagePortTransport, streamTransport, webSocketTransport } from "capnp-jsrpc";
    import { WebSocket as NodeWebSocket } from "ws";
    [new WebSocket(""), new NodeWebSocket(""), new URL(""), ""].map(webSocketTransport);
    [new Worker(""), new MessageChannel().port1, new threads.Worker(""), new threads.MessageChannel().port1].map(messagePortTransport);
    streamTransport(new TransformStream());
    streamTransport(Readable.toWeb(process.stdin), Writable.toWeb(process.stdout));`;
  const examples = ["examples/browser", "examples/mock"].flatMap((folder) =>
    readdirSync(inRepo(folder)).flatMap((name) => (name.endsWith(".ts") ? inRepo(`${folder}/${name}`) : [])),
  );
  const files = [...examples, [inRepo("usage.mts"), usage], [inRepo("own.mts"), ownTransport]];
  expect(typeErrors(files, AS_A_USER)).toBe("");
}, 120_000);
