import { setTimeout as sleep } from "node:timers/promises";
import { renewing } from "capnp-jsrpc";
import { afterAll, expect, test } from "vitest";
import { formatReport, runConformance } from "../../src/conformance.js";
import { seededRandom } from "../../tools/fuzz/random-schema.js";
import { eventually } from "../support/eventually.js";
import { importRelease } from "../support/past-releases.js";
import { current, dualGateOff, sink } from "../support/releases.js";
import { EVICTING, startSleepers } from "../workers/sleepers.js";
import { EMPTY_TABLES, startWorker } from "../workers/support.js";

const rooms = {};
for (const { name, binary } of [current, dualGateOff, sink]) {
  rooms[name] = await startSleepers({ binary, compatibilityDate: "2025-12-01" });
}
const evicting = await startSleepers(EVICTING);

test.concurrent.each(Object.keys(rooms))(
  "on workerd (%s), with no hook and no option, a room sleeps for a minute and then serves its callers",
  async (release) => {
    const room = rooms[release]();
    using api = room.open();
    using other = room.open();
    const [heard, states] = [[], []];
    using me = renewing(
      (watch) =>
        api.join(
          "ada",
          watch((text) => heard.push(text)),
        ),
      { onState: (state) => states.push(state) },
    );
    using bob = await other.join("bob");
    await me.say("good night");
    await sleep(2000);
    const { messages } = await room.ask("record");
    await sleep(70_000);
    // It has heard nothing, and its constructor has not run again.
    expect(await room.ask("record")).toMatchObject({ starts: 1, messages });
    await bob.say("good morning");
    await eventually(() => expect(heard).toEqual(["ada: good night", "bob: good morning"]));
    expect([(await room.ask("record")).starts, await me.name(), states]).toEqual([2, "ada", ["live"]]);
  },
);

test.concurrent("a caller whose time ran out during the sleep hears nothing more, and is told why", async () => {
  const room = evicting();
  using api = room.open({ verdict: { expiresAt: Date.now() + 14_000 } });
  const heard = [];
  using me = await api.join("ada", (text) => heard.push(text));
  await sleep(15_000);
  expect([await room.ask("post", "?text=secret"), heard]).toEqual([0, []]);
  await expect(me.name().then()).rejects.toThrow("expired");
});

test.concurrent("a caller of release 0.2.0 works across sleeps, though its pings wake the room", async () => {
  const room = evicting();
  const { connect } = await importRelease("0.2.0", "./node");
  using api = connect(room.url(), { limits: { silenceTimeoutMs: 2000 } });
  const heard = [];
  using me = await api.join("ada", (text) => void heard.push(text));
  for (const text of ["one", "two"]) {
    await room.ask("evict");
    await sleep(3000);
    await me.say(text);
  }
  await eventually(() => expect(heard).toEqual(["ada: one", "ada: two"]));
  expect((await room.ask("record")).starts).toBeGreaterThan(2);
});

const fixture = await startWorker(new URL("../workers/fixture.js", import.meta.url), {
  experimental: true,
  compatibilityFlags: ["unsafe_module", "enable_abortsignal_rpc"],
  durableObjects: { ROOMS: "Room", SLEEPERS: "Sleeper" },
});
afterAll(() => fixture.stop());

test.concurrent("the conformance runner passes while evictions are forced at random, and the tables end empty", async () => {
  const ask = async (path) => (await fetch(`${fixture.http}/${path}`)).json();
  const random = seededRandom(1);
  let isRunning = true;
  const evict = async () => {
    for (; isRunning; await sleep(random() * 10)) await ask("evict");
  };
  const evicting = evict();
  const report = await runConformance({ server: `${fixture.ws}/sleeper`, runs: 30 }).finally(() => (isRunning = false));
  await evicting;
  expect(
    report.results.filter(({ status }) => status !== "passed"),
    formatReport(report, "text"),
  ).toEqual([]);
  await eventually(async () => expect(await ask("stats")).toMatchObject({ ...EMPTY_TABLES, keptAwakeBy: [] }));
  console.log("The fixture's object was started", (await ask("stats")).starts, "times.");
  expect((await ask("stats")).starts).toBeGreaterThan(5);
});
