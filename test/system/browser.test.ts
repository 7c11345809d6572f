import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promiseArguments, WorkerEntrypoint } from "capnp-jsrpc";
import { serve } from "capnp-jsrpc/node";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/eventually.js";
import { install } from "../support/install.js";
import { openLine } from "../support/line.js";
import { SMOKE_RESULT, Smoke } from "../transport/smoke.js";
import { bundle, inRepo, scratch } from "../transport/support.js";
import { launchChromium } from "./tools.js";

const browser = await launchChromium();
afterAll(() => browser.close());

const SCRIPTS = {
  "/page.js": bundle(
    `import * as library from "capnp-jsrpc";
    import * as smoke from "./smoke.js";
    Object.assign(globalThis, library, smoke);`,
  ).text,
  "/worker.js": bundle(
    `import { messagePortTransport, serveOver } from "capnp-jsrpc";
    import { Smoke } from "./smoke.js";
    serveOver(messagePortTransport(self), Smoke);`,
  ).text,
  "/broken.js": 'throw new Error("no config");',
};

class Site extends Smoke {
  fetch(request) {
    const script = SCRIPTS[new URL(request.url).pathname];
    // A strict page: no eval, and no inline script.
    const headers = {
      "content-type": script ? "text/javascript" : "text/html",
      "content-security-policy": "default-src 'self'",
    };
    return new Response(script ?? '<!doctype html><script type="module" src="/page.js"></script>', { headers });
  }
}

async function open(url, options) {
  const page = await browser.newPage(options);
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  onTestFinished(() => page.close());
  await page.goto(url);
  return { page, errors };
}

async function openSite(options) {
  const server = await serve(Site, { webSocket: true });
  onTestFinished(() => server.close({ timeoutMs: 1 }));
  return { server, url: `ws://${server.address}/`, ...(await open(`http://${server.address}/`, options)) };
}

test("a page calls a Node service over a WebSocket, and closes cleanly", async () => {
  const { page, errors, url } = await openSite();
  const outcome = await page.evaluate(`(async () => {
    const socket = new WebSocket("${url}");
    const closed = new Promise((resolve) => socket.addEventListener("close", resolve));
    const result = await smokeOver(webSocketTransport(socket));
    const { code, wasClean } = await closed;
    return { result, code, wasClean };
  })()`);
  expect(outcome).toEqual({ result: SMOKE_RESULT, code: 1000, wasClean: true });
  expect(errors).toEqual([]);
});

test("a server that closes mid-call rejects the page's call, with a clean handshake", async () => {
  const { page, server, url } = await openSite();
  await page.evaluate(`new Promise((started) => {
    const socket = new WebSocket("${url}");
    globalThis.outcome = Promise.all([
      connectOver(webSocketTransport(socket)).hang(started).catch((error) => error.retryable),
      new Promise((resolve) => socket.addEventListener("close", (event) => resolve(event.wasClean))),
    ]);
  })`);
  await server.close({ timeoutMs: 100 });
  expect(await page.evaluate("outcome")).toEqual([true, true]);
});

test.each([
  ["a MessageChannel", "smokeBetween(portPair())"],
  ["web streams", "smokeBetween(streamPair())"],
  ["a web worker", 'smokeOver(messagePortTransport(new Worker("/worker.js", { type: "module" })))'],
])("in a page, both ends work over %s", async (_, expression) => {
  const { page, errors } = await openSite();
  expect(await page.evaluate(expression)).toEqual(SMOKE_RESULT);
  expect(errors).toEqual([]);
});

test.each([
  ["/broken.js", "no config"],
  ["/missing.js", "it did not start"],
])("a web worker from %s rejects the call", async (path, cause) => {
  const { page } = await openSite();
  const call = `connectOver(messagePortTransport(new Worker("${path}", { type: "module" }))).echo(1).catch(String)`;
  expect(await page.evaluate(call)).toMatch(new RegExp(`The worker failed: .*${cause}`));
});

test("the browser example reads a stream, is called back, and stops at a click", async () => {
  const cwd = scratch({ "package.json": '{ "type": "module" }' });
  const installed = join(cwd, "node_modules/capnp-jsrpc");
  mkdirSync(installed, { recursive: true });
  cpSync(inRepo("examples/browser"), cwd, { recursive: true });
  for (const name of ["esbuild", "ws"]) symlinkSync(inRepo(`node_modules/${name}`), join(cwd, "node_modules", name));
  install(installed);

  const server = spawn(process.execPath, ["--import", import.meta.resolve("tsx"), "server.ts"], {
    cwd,
    stdio: ["ignore", "pipe", "inherit"],
  });
  onTestFinished(() => void server.kill());
  const [line] = await once(server.stdout, "data");
  const { page, errors } = await open(/http\S+/.exec(line)[0]);
  await page.getByText("tick 2").waitFor();
  await page.getByRole("button").click();
  await page.getByText("stopped").waitFor();
  expect(await page.textContent("pre")).toMatch(/^Hello from a stream\n(tick \d+\n){2,}stopped: you asked\n$/);
  expect(errors).toEqual([]);
});

test("a page's chain and map need no reply, over a WebSocket and in a batch to another origin", async () => {
  const { page, errors, server: site } = await openSite({ bypassCSP: true });
  const heard = [];
  class Api extends WorkerEntrypoint {
    same(value) {
      heard.push(value);
      return value;
    }
  }
  const origins = [`http://${site.address}`];
  await using server = await serve(Api, { webSocket: true, batches: true, features: [promiseArguments], origins });
  const line = await openLine(server.address, { delayMs: 20 });
  onTestFinished(line.close);
  const dials = [
    `connectOver(webSocketTransport("ws://${line.address}/"), options)`,
    `connectBatch("http://${line.address}/", options)`,
  ];
  for (const dial of dials) {
    // The handshake, or the preflight, is over after this.
    await page.evaluate(
      `{ const options = { features: [promiseArguments] }; globalThis.api = ${dial}; } api.same(0).then(String)`,
    );
    heard.length = 0;
    const release = line.holdReplies();
    const result = page.evaluate(
      "mapRemote(api.same([api.same(1), 2]), (id) => api.same({ id })).then(JSON.stringify)",
    );
    await eventually(() => expect(heard).toEqual([1, [1, 2], { id: 1 }, { id: 2 }])).finally(release);
    expect(await result).toBe('[{"id":1},{"id":2}]');
  }
  await using closed = await serve(Api, { batches: true });
  heard.length = 0;
  expect(await page.evaluate(`connectBatch("http://${closed.address}/").same(1).catch(String)`)).toMatch("origin");
  expect([heard, errors]).toEqual([[], []]);
});
