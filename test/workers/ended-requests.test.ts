import { WorkerEntrypoint } from "capnp-jsrpc";
import { serve } from "capnp-jsrpc/node";
import { afterAll, expect, test } from "vitest";
import { startWorker } from "./support.js";

class Api extends WorkerEntrypoint {
  add(a, b) {
    return a + b;
  }
  notify(listener) {
    return listener();
  }
}

const server = await serve(Api, { webSocket: true });
const worker = await startWorker(new URL("ended-requests.js", import.meta.url), {
  durableObjects: { ROOMS: "Room" },
  extra: {
    services: [`(name = "node", external = (address = "${server.address}", http = ()))`],
    worker: ['globalOutbound = "node"'],
  },
});
afterAll(() => Promise.all([worker.stop(), server.close({ timeoutMs: 0 })]));
const get = (path) => fetch(`${worker.http}${path}`);

test.each(["callback", "disposer", "queued"])(
  "a reset (%s) leaves nothing behind for the next request",
  async (way) => {
    expect(await (await get(`/reset/${way}`)).text()).toBe("reset");
    expect(await (await get("/")).json()).toEqual([3, "called", false]);
  },
);

test("a binding that outlives its request fails one call, and then dials again", async () => {
  const answers = [];
  for (let count = 0; count < 3; count++) answers.push(await (await get("/shared")).json());
  expect(answers).toEqual([3, { retryable: true }, 3]);
});
