import { once } from "node:events";
import { connectOver, webSocketTransport } from "capnp-jsrpc";
import { expect, test } from "vitest";
import { WebSocket } from "ws";
import { startGateway } from "./support.js";

const gateway = await startGateway();
const KiB = 1024;
const limits = {
  maxBufferedBytes: 256 * KiB,
  maxUnsentBytes: 1024 * KiB,
  maxValueBytes: 128 * KiB,
  maxFrameBytes: 256 * KiB,
};
const times = (length, make) => Array.from({ length }, make);

test("a value over the default limit costs only its call", async () => {
  using api = gateway.open("class");
  using counter = await api.counter("");
  await expect(api.echo(new Uint8Array(9 << 20))).rejects.toThrow("maxValueBytes");
  expect(await counter.increment()).toBe(1);
});

test("calls that pile up behind running ones are refused as overloaded", async () => {
  using api = gateway.open("class", { limits: { ...limits, maxBufferedBytes: 2048 * KiB } });
  const calls = times(100, () => api.hang(new Uint8Array(100 * KiB)).catch((error) => error));
  expect(await calls.at(-1)).toMatchObject({ overloaded: true, message: expect.stringContaining("maxBufferedBytes") });
});

test("a peer that reads gets far more than may wait for it", async () => {
  using api = gateway.open("class", { limits });
  for (let round = 0; round < 40; round++) expect((await api.bytes(100 * KiB)).length).toBe(100 * KiB);
});

test("results for a peer that does not read are refused, and it is served again once it reads", async () => {
  const socket = new WebSocket(`${gateway.ws}/class?options=${JSON.stringify({ limits })}`);
  await once(socket, "open");
  using api = connectOver(webSocketTransport(socket));
  socket.pause();
  const calls = times(100, () =>
    api.bytes(100 * KiB).then(
      () => "sent",
      (error) => error.message,
    ),
  );
  const noted = api.counter("read them all").then(
    (counter) => counter[Symbol.dispose](),
    () => {},
  );
  await expect.poll(async () => (await gateway.report()).disposals["read them all"]).toBe(1);
  socket.resume();
  const outcomes = await Promise.all(calls);
  expect(outcomes.filter((outcome) => outcome === "sent").length).toBeLessThan(15);
  expect(outcomes.at(-1)).toContain("maxUnsentBytes");
  await noted;
  expect((await api.bytes(100 * KiB)).length).toBe(100 * KiB);
});

test.each([
  ["text", "hello"],
  ["bytes that are no frame", new Uint8Array(64).fill(255)],
])("a message of %s ends that connection alone", async (_, message) => {
  using api = gateway.open("class");
  using counter = await api.counter("");
  const socket = new WebSocket(`${gateway.ws}/class`);
  await once(socket, "open");
  socket.send(message);
  await once(socket, "close");
  expect(await counter.increment()).toBe(1);
});
