import { execFileSync, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createConnection, createServer } from "node:net";
import { connectOver, serveOver } from "capnp-jsrpc";
import { expect, onTestFinished, test } from "vitest";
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
  const config = {
    extends: inRepo("tsconfig.json"),
    compilerOptions: {
      noEmit: true,
      rootDir: "/",
      typeRoots: [inRepo("node_modules/@types")],
      paths: {
        "capnp-jsrpc": [inRepo("src/index.ts")],
        "capnp-jsrpc/node": [inRepo("src/node.ts")],
        ws: [inRepo("node_modules/@types/ws/index.d.mts")],
      },
    },
    include: ["*.mts", inRepo("examples/browser"), inRepo("examples/mock")],
  };
  const cwd = scratch({ "tsconfig.json": JSON.stringify(config), "usage.mts": usage, "own.mts": ownTransport });
  const { status, stdout } = spawnSync(process.execPath, [inRepo("node_modules/typescript/bin/tsc")], {
    cwd,
    encoding: "utf8",
  });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
}, 120_000);
