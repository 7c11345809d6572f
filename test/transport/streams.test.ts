import { execFile } from "node:child_process";
import { PassThrough } from "node:stream";
import { promisify } from "node:util";
import { connectOver, serveOver, streamTransport } from "capnp-jsrpc";
import { expect, test } from "vitest";
import { SMOKE_RESULT, Smoke, smokeBetween } from "./smoke.js";
import { breakMidCall, bundle, FOR_NODE, scratch } from "./support.js";

/** One direction. A byte stream takes each chunk's buffer away from whoever wrote it. */
function bytePipe() {
  const pipe = {};
  const start = (controller) => Object.assign(pipe, { controller });
  pipe.readable = new ReadableStream({ type: "bytes", start });
  pipe.writable = new WritableStream({
    write: (chunk) => pipe.controller.enqueue(chunk),
    close: () => pipe.controller.close(),
  });
  return pipe;
}

test("a sink that transfers its chunks does no harm", async () => {
  const [up, down] = [bytePipe(), bytePipe()];
  const pair = [streamTransport(down.readable, up.writable), streamTransport(up.readable, down.writable)];
  expect(await smokeBetween(pair)).toEqual(SMOKE_RESULT);
});

test("a child process serves on its stdin and stdout, and both exit once the binding is disposed", async () => {
  const head = `import { spawn } from "node:child_process";
    import { Readable, Writable } from "node:stream";
    import { serveOver, streamTransport } from "capnp-jsrpc";
    import { Smoke, smokeOver } from "./smoke.js";`;
  const child = `serveOver(streamTransport(Readable.toWeb(process.stdin), Writable.toWeb(process.stdout)), Smoke);`;
  const main = `const { stdin, stdout } = spawn(process.execPath, ["child.mjs"], { stdio: ["pipe", "pipe", "inherit"] });
    console.log(JSON.stringify(await smokeOver(streamTransport(Readable.toWeb(stdout), Writable.toWeb(stdin)))));`;
  const cwd = scratch({
    "main.mjs": bundle(head + main, FOR_NODE).text,
    "child.mjs": bundle(head + child, FOR_NODE).text,
  });
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ["main.mjs"], { cwd, timeout: 25_000 });
  expect([JSON.parse(stdout), stderr]).toEqual([SMOKE_RESULT, ""]);
});

test("a readable that errors mid-call rejects the call with that error", async () => {
  const [up, down] = [bytePipe(), bytePipe()];
  const served = serveOver(streamTransport(up.readable, down.writable), Smoke);
  const api = connectOver(streamTransport(down.readable, up.writable));
  const error = await breakMidCall(api, () => down.controller.error(new Error("cable cut")));
  expect(error).toMatchObject({ retryable: true, message: expect.stringContaining("cable cut") });
  await served.closed;
});

test("a writable that fails rejects the call, though the readable stays quiet", async () => {
  const writable = new WritableStream({ write: () => Promise.reject(new Error("disk full")) });
  await expect(connectOver(streamTransport(new ReadableStream(), writable)).echo(1)).rejects.toThrow("disk full");
});

test("closing cancels a readable that the peer never ends", async () => {
  const reason = await new Promise((cancel) =>
    streamTransport(new ReadableStream({ cancel }), new WritableStream()).close(),
  );
  expect(reason).toBeUndefined();
});

test("a stream of text, or one of Node's streams, is refused with the remedy", async () => {
  const text = new ReadableStream({ start: (controller) => controller.enqueue("text") });
  await expect(connectOver(streamTransport(text, new WritableStream())).echo(1)).rejects.toThrow("Uint8Array chunks");
  expect(() => streamTransport(new PassThrough())).toThrow("toWeb()");
  expect(() => streamTransport(undefined)).toThrow("takes a ReadableStream");
});
