import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createConnection } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { stats, WorkerEntrypoint } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { expect, onTestFinished } from "vitest";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { current, optionsFor } from "../support/releases.js";

export class Api extends WorkerEntrypoint {
  add(a, b) {
    return a + b;
  }
  props() {
    return this.ctx.props;
  }
  fetch(request) {
    return Response.json({ url: request.url, props: this.ctx.props });
  }
}

/** A Worker that serves `Api`, and whose default export reports on a call and a fetch to its binding `NODE`. */
export const WORKER = `
import { WorkerEntrypoint } from "cloudflare:workers";
export class Api extends WorkerEntrypoint {
  add(a, b) { return a + b; }
  fetch(request) { return Response.json({ url: request.url }); }
}
export default {
  async fetch(request, env) {
    const outcome = (promise) => promise.catch((error) => "failed: " + error.message);
    const fetched = env.NODE.fetch("http://a.test/").then((response) => response.ok ? response.json() : response.status);
    return Response.json([await outcome(env.NODE.props()), await outcome(fetched)]);
  },
};`;

// Each of these is ended with its test.

export function disposed(resource) {
  onTestFinished(() => resource[Symbol.dispose]());
  return resource;
}

export const connected = (address, options?) => disposed(connect(address, options));

export async function served(entrypoint, options?) {
  const server = await serve(entrypoint, options);
  onTestFinished(() => server.close({ timeoutMs: 0 }));
  return server;
}

export async function workerd(options, release = current) {
  const started = await startWorkerd({ ...optionsFor(release), modules: { "worker.js": WORKER }, ...options });
  onTestFinished(() => started.stop());
  return started;
}

/** Starts a server of node:net or node:http on loopback, and gives its address. */
export async function listening(server) {
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  const sockets = [];
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${server.address().port}`;
}

export function folder() {
  const path = mkdtempSync(join(tmpdir(), "jsrpc-test-"));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** A socket that has sent `text`, and never closes its own half. `answer` is all that it reads. */
export function rawSocket(address, text) {
  const socket = createConnection({ host: "127.0.0.1", port: Number(address.split(":")[1]), allowHalfOpen: true });
  onTestFinished(() => void socket.destroy());
  let read = "";
  socket.on("error", () => {}).write(text);
  socket.on("data", (chunk) => {
    read += chunk.toString("latin1");
  });
  const answer = new Promise((resolve) => socket.on("end", () => resolve(read)).on("close", () => resolve(read)));
  return { socket, answer };
}

export function failure(promise) {
  return promise.then(
    (value) => expect.unreachable(`It resolved with ${value}.`),
    (error) => error,
  );
}

export function deferred() {
  const parts = {};
  const promise = new Promise((resolve) => Object.assign(parts, { resolve }));
  return Object.assign(promise, parts);
}

export async function expectEmptyTables(bindingOrServer) {
  await expect.poll(() => stats(bindingOrServer)).toMatchObject({ questions: 0, answers: 0, imports: 0, exports: 0 });
}
