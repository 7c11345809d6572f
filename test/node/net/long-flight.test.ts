import { WorkerEntrypoint } from "capnp-jsrpc";
import { expect, test } from "vitest";
import { expectEmptyTables, served, workerd } from "../support.js";

class Api extends WorkerEntrypoint {
  fails() {
    throw new Error("out of stock");
  }
}

// Few enough for one read of the socket, and enough for several turns.
const CALLER = `
export default {
  async fetch(request, env) {
    await env.NODE.fails().catch(() => {});
    const calls = Array.from({ length: 40 }, () => env.NODE.fails());
    const outcomes = calls.map((call) => call.next().catch((error) => error.message));
    return Response.json([...new Set(await Promise.all(outcomes))]);
  },
};`;

test("calls that a Worker pipelines late in a long flight fail as the calls before them did", async () => {
  const server = await served(Api);
  const { addresses } = await workerd({ modules: { "worker.js": CALLER }, services: { NODE: server.address } });
  expect(await (await fetch(`http://${addresses.http}/`)).json()).toEqual(["out of stock"]);
  await expectEmptyTables(server);
});
