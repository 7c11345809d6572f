import { connectOver, RpcTarget, serveOver } from "capnp-jsrpc";
import { expect, onTestFinished, test, vi } from "vitest";
import * as timers from "../../../src/platform/timers.js";
import { Inbox } from "../../../src/transport/inbox.js";
import { settle } from "../../support/link.js";

// Both ends are real, but the line and the clock are simulated. So these figures are the same on every machine.

/** A WebSocket across a line whose queue has no bound. `packet` is how many bytes arrive together. */
function simulate(line) {
  const clock = { now: 0 };
  let events = [];
  const after = (ms, task) => {
    const event = { at: clock.now + ms, task };
    events.splice(events.findLastIndex(({ at }) => at <= event.at) + 1, 0, event);
    return () => (events = events.filter((other) => other !== event));
  };
  for (const name of ["after", "guardAfter"]) vi.spyOn(timers, name).mockImplementation(after);
  vi.spyOn(timers, "now").mockImplementation(() => clock.now);
  onTestFinished(() => vi.restoreAllMocks());

  const [up, down] = [0, 1].map(() => ({ inbox: new Inbox(), burst: [], freeAt: 0 }));
  const transmit = (way) => {
    const messages = way.burst.splice(0);
    const total = messages.reduce((sum, { length }) => sum + length, 0);
    const start = Math.max(way.freeAt, clock.now);
    const timeOf = (bytes) => start + (1000 * bytes) / line.rate;
    let sent = 0;
    for (const message of messages) {
      sent += message.length;
      const arrival = timeOf(Math.min(total, Math.ceil(sent / line.packet) * line.packet)) + line.tripMs / 2;
      after(arrival - clock.now, () => way.inbox.push(message));
    }
    way.freeAt = timeOf(total);
  };
  const end = (out, from) => ({
    send: (chunk) => void out.burst.push(chunk),
    receive: () => from.inbox.receive(),
    close() {},
  });
  const run = async (ms) => {
    for (const until = clock.now + ms; clock.now < until; ) {
      await settle();
      transmit(up);
      transmit(down);
      clock.now = events[0].at;
      while (events[0]?.at === clock.now) events.shift().task();
    }
  };
  return { clock, after, run, near: end(up, down), far: end(down, up) };
}

const CHUNK = new Uint8Array(1 << 16);
const endless = () => new ReadableStream({ pull: (controller) => controller.enqueue(CHUNK) });

/** Gives the median time of a small call beside the bulk, and the share of the line that each direction has had. */
async function measure(line, { downloads = 1, uploadAfterMs, change } = {}) {
  const { clock, after, run, near, far } = simulate(line);
  const bytes = { down: 0, up: 0 };
  const drain = async (stream, way) => {
    for await (const { length } of stream) bytes[way] += length;
  };
  class Api extends RpcTarget {
    add() {}
    download() {
      return endless();
    }
    upload(stream) {
      return drain(stream, "up");
    }
  }
  serveOver(far, new Api());
  using api = connectOver(near);
  const quietly = (promise) => promise.catch(() => {});
  for (let count = 0; count < downloads; count++) quietly(api.download().then((stream) => drain(stream, "down")));
  if (uploadAfterMs !== undefined) after(uploadAfterMs, () => quietly(api.upload(endless())));
  let times = [];
  const call = async () => {
    for (let at = clock.now; ; at = clock.now) times.push((await api.add().then(() => clock.now)) - at);
  };
  quietly(call());
  await run(3000);
  Object.assign(line, change);
  await run(change ? 6000 : 500);
  const start = clock.now;
  times = [];
  bytes.down = bytes.up = 0;
  await run(5000);
  const [down, up] = [bytes.down, bytes.up].map((count) => (1000 * count) / (clock.now - start) / line.rate);
  const trips = times.sort((a, b) => a - b)[times.length >> 1] / line.tripMs;
  return { trips, down, up };
}

const LINES = [
  { rate: 1e5, tripMs: 40, packet: 1500 },
  { rate: 1e5, tripMs: 40, packet: 8192 },
  { rate: 1e5, tripMs: 300, packet: 1500 },
  { rate: 1e6, tripMs: 10, packet: 1500 },
  { rate: 1e6, tripMs: 40, packet: 8192 },
  { rate: 1e7, tripMs: 150, packet: 1500 },
];

test.each(LINES)(
  "a call beside a download takes under three round trips, with 85% of the line used: %j",
  async (line) => {
    const { trips, down } = await measure(line);
    expect(trips).toBeLessThan(3);
    expect(down).toBeGreaterThan(0.85);
  },
);

test.each([
  ["an upload", { downloads: 0, uploadAfterMs: 0 }],
  ["eight downloads", { downloads: 8 }],
  ["a line that becomes slower", { change: { rate: 2e5 } }],
  ["a line that becomes faster", { change: { rate: 5e6 } }],
  ["a line that becomes longer", { change: { tripMs: 200 } }],
])("so it does with %s", async (_, options) => {
  const { trips, down, up } = await measure({ rate: 1e6, tripMs: 40, packet: 8192 }, options);
  expect(trips).toBeLessThan(3);
  expect(down + up).toBeGreaterThan(0.85);
});

// The receipts of each direction wait behind the other's bulk, and come in bunches. So the two take turns in part.
test.each([0, 1000])(
  "with an upload from %i ms on too, calls are as quick, and neither direction starves",
  async (uploadAfterMs) => {
    const { trips, down, up } = await measure({ rate: 1e6, tripMs: 40, packet: 8192 }, { uploadAfterMs });
    expect(trips).toBeLessThan(3);
    expect(Math.min(down, up)).toBeGreaterThan(0.3);
    expect(down + up).toBeGreaterThan(1.1);
  },
);
