import { spawn } from "node:child_process";
import { PassThrough } from "node:stream";
import { bind } from "capnp-jsrpc";
import { expect, onTestFinished, test } from "vitest";
import { disposed } from "./support.js";

test("a child's stdin arrives as a WritableStream, though it is a socket", async () => {
  const child = spawn(process.execPath, ["-e", "process.stdin.pipe(process.stdout)"]);
  onTestFinished(() => void child.kill());
  const { stdin, stdout } = await disposed(bind({ open: () => ({ stdin: child.stdin, stdout: child.stdout }) })).open();
  await new Response("there and back").body.pipeTo(stdin);
  expect(await new Response(stdout).text()).toBe("there and back");
});

test("a terminal's output arrives as a WritableStream, and any other duplex as a ReadableStream", async () => {
  const api = disposed(bind({ kind: (stream) => Object.prototype.toString.call(stream) }));
  const screen = Object.assign(new PassThrough(), { isTTY: true, cursorTo() {} });
  const keyboard = Object.assign(new PassThrough(), { isTTY: true }).end();
  expect(await api.kind(screen)).toBe("[object WritableStream]");
  expect(await api.kind(keyboard)).toBe("[object ReadableStream]");
  expect(await api.kind(new PassThrough().end())).toBe("[object ReadableStream]");
});
