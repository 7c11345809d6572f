import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { connectOver, serveOver, webSocketTransport } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { startWorkerd } from "../../src/launcher/workerd.js";
import { current, optionsFor, sink } from "../support/releases.js";
import { SMOKE_RESULT, Smoke, smokeOver } from "../transport/smoke.js";
import { bundle, FOR_NODE, inRepo, listen, scratch } from "../transport/support.js";
import { bunBinary, denoBinary, nodeBinary } from "./tools.js";

const IMPORTS = `import { connectOver, messagePortTransport, serveOver, webSocketTransport } from "capnp-jsrpc";
  import { portPair, Smoke, smoke, smokeBetween, smokeOver, streamPair } from "./smoke.js";`;

/** The ws package reads these as it loads. */
const WS_VARIABLES = "--allow-env=WS_NO_BUFFER_UTIL,WS_NO_UTF_8_VALIDATE";

const serveSmoke = () => listen((socket) => serveOver(webSocketTransport(socket), Smoke));

describe.each([
  ["Node 20", () => [nodeBinary(20), "--experimental-websocket", "--no-warnings"]],
  ["Node 22", () => [nodeBinary(22)]],
  ["Node 24", () => [nodeBinary(24)]],
  ["Bun", () => [bunBinary(), "--no-install"]],
  ["Deno", () => [denoBinary(), "run", "--no-remote", "--allow-net=127.0.0.1", "--allow-read=.", WS_VARIABLES]],
])("in %s", (name, command) => {
  /** Prints `expression` in a program that must then exit by itself. */
  async function evaluate(expression, head = "", files = {}) {
    const main = bundle(`${IMPORTS} ${head} console.log(JSON.stringify(await ${expression}));`, FOR_NODE).text;
    const cwd = scratch({ ...files, "main.mjs": main });
    const [binary, ...flags] = command();
    const env = { HOME: cwd, DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1" };
    const { stdout, stderr } = await promisify(execFile)(binary, [...flags, "main.mjs"], { cwd, env, timeout: 30_000 });
    expect(stderr).toBe("");
    return JSON.parse(stdout);
  }

  test("the runtime's own WebSocket calls a Node service, and closes cleanly", async () => {
    const { url, closeCodes } = await serveSmoke();
    expect(await evaluate(`smokeOver(webSocketTransport("${url}"))`)).toEqual(SMOKE_RESULT);
    await expect.poll(() => closeCodes).toEqual([1000]);
  });

  test("a refused WebSocket rejects the call", async () => {
    const { url } = await listen(() => {}, { verifyClient: () => false });
    expect(await evaluate(`connectOver(webSocketTransport("${url}")).echo(1).catch(String)`)).toContain(
      `The WebSocket to ${url}`,
    );
  });

  test("both ends work over a MessageChannel and over web streams", async () => {
    const results = await evaluate("Promise.all([smokeBetween(portPair()), smokeBetween(streamPair())])");
    expect(results).toEqual([SMOKE_RESULT, SMOKE_RESULT]);
  });

  test("a worker serves its parent", async () => {
    const isNode = name.startsWith("Node");
    const head = isNode ? 'import { Worker, parentPort as self } from "node:worker_threads";' : "";
    const thread = bundle(`${IMPORTS} ${head} serveOver(messagePortTransport(self), Smoke);`, FOR_NODE).text;
    const start = `${head} const worker = new Worker(new URL("thread.mjs", import.meta.url), { type: "module" });`;
    const expression = "smokeOver(messagePortTransport(worker)).finally(() => worker.terminate())";
    expect(await evaluate(expression, start, { "thread.mjs": thread })).toEqual(SMOKE_RESULT);
  });

  test("connect reaches a ws: URL", async () => {
    const { url } = await serveSmoke();
    const head = `import { connect } from "${inRepo("src/node.ts")}"; using api = connect("${url}");`;
    expect(await evaluate("smoke(api)", head)).toEqual(SMOKE_RESULT);
  });

  test("connect and serve work over TCP", async () => {
    const head = `import { connect, serve } from "${inRepo("src/node.ts")}";
      await using server = await serve(Smoke);
      using api = connect(server.address);`;
    expect(await evaluate("smoke(api)", head)).toEqual(SMOKE_RESULT);
  });
});

describe("inside workerd", () => {
  const main = bundle(
    `${IMPORTS}
    export default {
      async fetch(request, env) {
        if (request.headers.get("Upgrade") === "websocket") {
          const [client, server] = Object.values(new WebSocketPair());
          server.accept();
          serveOver(webSocketTransport(server), Smoke);
          return new Response(null, { status: 101, webSocket: client });
        }
        if (request.url.endsWith("/streams")) return Response.json(await smokeBetween(streamPair()));
        const { webSocket } = await env.NODE.fetch("http://node/", { headers: { Upgrade: "websocket" } });
        webSocket.accept();
        return Response.json(await smokeOver(webSocketTransport(webSocket)));
      },
    };`,
  ).text;

  describe.each(["2025-12-01", "2026-12-01"])("with the compatibility date %s", (compatibilityDate) => {
    const start = (services = {}) =>
      startWorkerd({
        ...optionsFor(current),
        compatibilityDate,
        compatibilityFlags: [],
        modules: { "main.js": main },
        services,
      });

    async function resultOf(workerd, path) {
      const response = await fetch(`http://${workerd.addresses.http}${path}`, { signal: AbortSignal.timeout(30_000) });
      expect(response.status, workerd.stderr()).toBe(200);
      return response.json();
    }

    test("a Worker calls a Node service over a WebSocket, and closes cleanly", async () => {
      const { port, closeCodes } = await serveSmoke();
      await using workerd = await start({ NODE: `127.0.0.1:${port}` });
      expect(await resultOf(workerd, "/")).toEqual(SMOKE_RESULT);
      await expect.poll(() => closeCodes).toEqual([1000]);
    });

    test("a Worker serves Node over a WebSocket, and answers its close", async () => {
      await using workerd = await start();
      const socket = new WebSocket(`ws://${workerd.addresses.http}/`);
      const closed = new Promise((resolve) => socket.on("close", resolve));
      expect(await smokeOver(webSocketTransport(socket))).toEqual(SMOKE_RESULT);
      expect(await closed).toBe(1000);
    });

    test("both ends work over web streams", async () => {
      await using workerd = await start();
      expect(await resultOf(workerd, "/streams")).toEqual(SMOKE_RESULT);
    });
  });

  test("an older workerd, whose messages end at 1 MiB, takes a larger value", async () => {
    await using workerd = await startWorkerd({ ...optionsFor(sink), modules: { "main.js": main } });
    using api = connectOver(webSocketTransport(new WebSocket(`ws://${workerd.addresses.http}/`)));
    expect((await api.echo(new Uint8Array(5 << 20))).length).toBe(5 << 20);
  });
});
