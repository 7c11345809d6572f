import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { onBroken, RpcStub, renewing } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { WebSocket } from "ws";
import { seededRandom } from "../../tools/fuzz/random-schema.js";
import { eventually } from "../support/eventually.js";
import { deferred, expectEmpty, failure } from "../support/link.js";
import { EVICTING, startSleepers } from "./sleepers.js";
import { EMPTY_TABLES } from "./support.js";

const newRoom = await startSleepers(EVICTING);

const isAwakeFor = (room, reasons) =>
  eventually(async () => expect((await room.ask("stats")).keptAwakeBy).toEqual(reasons));

async function putToSleep(room) {
  await isAwakeFor(room, []);
  const { starts } = await room.ask("record");
  expect(await room.ask("evict")).toBe(true);
  return starts;
}

function listener() {
  const heard = [];
  const disposer = vi.fn();
  return { heard, disposer, callback: Object.assign((text) => void heard.push(text), { [Symbol.dispose]: disposer }) };
}

const hears = ({ heard }, ...texts) => eventually(() => expect(heard).toEqual(texts));

describe.concurrent("across a sleep,", () => {
  test.each([
    ["a call", (_, { me }) => me.say("hi").then(), "ada: hi"],
    ["an HTTP request", (room) => room.ask("post", "?text=hi"), "hi"],
    ["an alarm", () => {}, "alarm"],
  ])("%s wakes the room, and callbacks and targets work as before", async (by, wake, text) => {
    const room = newRoom();
    using api = room.open();
    using other = room.open();
    const [ada, bob] = [listener(), listener()];
    const me = await api.join("ada", ada.callback);
    await other.listen(bob.callback, "bob");
    if (by === "an alarm") await api.ring(1500);
    const starts = await putToSleep(room);
    await wake(room, { me });
    await Promise.all([hears(ada, text), hears(bob, text)]);
    expect([(await room.ask("record")).starts, await me.name()]).toEqual([starts + 1, "ada"]);

    await putToSleep(room);
    expect(await room.ask("stats")).toEqual({
      connections: 2,
      questions: 0,
      answers: 2,
      imports: 2,
      exports: 1,
      keptAwakeBy: [],
    });
    await putToSleep(room);
    me[Symbol.dispose]();
    await eventually(async () => expect((await room.ask("record")).left).toEqual(["ada"]));
    await putToSleep(room);
    await Promise.all([api.leave("ada"), api.leave("bob")]);
    await expectEmpty(api, other);
    expect([ada.disposer.mock.calls.length, bob.disposer.mock.calls.length]).toEqual([1, 1]);
    expect(await room.ask("stats")).toMatchObject(EMPTY_TABLES);
    expect((await room.ask("record")).warnings).toEqual([]);
  });

  test("a caller that leaves has its target disposed of, and is no longer listed", async () => {
    const room = newRoom();
    const api = room.open();
    await api.join("ada", () => {});
    await putToSleep(room);
    api[Symbol.dispose]();
    await eventually(async () => expect((await room.ask("record")).left).toEqual(["ada"]));
    expect([await room.ask("post", "?text=hi"), (await room.ask("stats")).connections]).toEqual([0, 0]);
  });

  test("calls keep their order and the input gate, also behind a restore that takes its time", async () => {
    const room = newRoom();
    using api = room.open();
    const ada = listener();
    using me = await api.join("ada", ada.callback, { isSlow: true });
    await putToSleep(room);
    const numbers = [...Array(20).keys()];
    const [counts] = await Promise.all([Promise.all(numbers.map(() => api.bump())), ...numbers.map((n) => me.say(n))]);
    expect(counts).toEqual(numbers.map((n) => n + 1));
    await hears(ada, ...numbers.map((n) => `ada: ${n}`));
    await putToSleep(room);
  });

  test("a restore that throws breaks only that stub", async () => {
    const room = newRoom();
    using api = room.open();
    using doomed = await api.join("doomed", undefined, { breaks: true });
    using me = await api.join("ada");
    await putToSleep(room);
    expect([(await failure(doomed.name())).message, await me.name()]).toEqual(["no such member", "ada"]);
    expect((await room.ask("record")).warnings).toEqual([expect.stringContaining("restore() failed")]);
  });

  test("props, limits and the constructor's interceptors hold", async () => {
    const room = newRoom();
    using api = room.open({ verdict: { props: { user: "ada" } }, options: { limits: { maxValueBytes: 100 } } });
    using other = room.open();
    await Promise.all([api.add(1, 2), other.add(1, 2)]);
    await putToSleep(room);
    expect([await api.props(), await other.props(), await other.add("x".repeat(200), "")]).toEqual([
      { user: "ada" },
      {},
      "x".repeat(200),
    ]);
    expect((await failure(api.add("x".repeat(200), ""))).message).toContain("maxValueBytes");
    expect((await room.ask("record")).intercepted).toBe(5);
  });

  test("the object's own sockets work beside ours", async () => {
    const room = newRoom();
    using api = room.open();
    const own = new WebSocket(room.url({}, "own"));
    await Promise.all([once(own, "open"), api.add(1, 2)]);
    await putToSleep(room);
    own.send("hello");
    expect([String((await once(own, "message"))[0]), await api.add(1, 2)]).toEqual(["own hello", 3]);
    own.close();
    await once(own, "close");
  });

  test.each([
    ["is void", null],
    ["is of another version", { version: 2 }],
    ["cannot be read", { kept: [[0]], targets: 7 }],
  ])("a socket whose attachment %s closes with 1012, and a renewing stub comes back", async (_, changes) => {
    const room = newRoom();
    using api = room.open();
    const [ada, states] = [listener(), []];
    using me = renewing((watch) => api.join("ada", watch(ada.callback)), {
      onState: (state, error) => states.push(error?.code ?? state),
    });
    await me.name();
    await api.rewrite(changes);
    await sleep(300);
    expect(await room.ask("evict")).toBe(true);
    await failure(api.add(1, 2));
    await eventually(() => expect(states).toEqual(["live", 1012, "live"]));
    await me.say("back");
    await hears(ada, "ada: back");
  });

  test("pings wake nobody, and still show that the line lives", async () => {
    const room = newRoom();
    using api = room.open({}, { limits: { silenceTimeoutMs: 800 } });
    const broken = vi.fn();
    onBroken(api, broken);
    await api.add(1, 2);
    const starts = await putToSleep(room);
    await sleep(2500);
    expect([(await room.ask("record")).starts, broken.mock.calls]).toEqual([starts, []]);
  });

  test("an auto-response of the object's own stays, with a warning, and pings are still answered", async () => {
    const room = newRoom();
    const limits = { silenceTimeoutMs: 800 };
    using before = room.open({}, { limits });
    await before.ownAutoResponse();
    using later = room.open({}, { limits });
    const stubs = await Promise.all([before.join("ada"), later.join("bob")]);
    await sleep(2000);
    expect(await Promise.all(stubs.map((stub) => stub.name()))).toEqual(["ada", "bob"]);
    expect((await room.ask("record")).warnings).toEqual([expect.stringContaining("auto-response of its own")]);
  });

  test("the attachment is of version 1", async () => {
    const room = newRoom();
    using api = room.open({ verdict: { props: "p", expiresAt: 4e12 }, options: { timeoutMs: 9 } });
    using _me = await api.join("ada", () => {});
    await isAwakeFor(room, []);
    const id = expect.any(Number);
    // If this must change, so must the version.
    expect(await room.ask("attachments")).toEqual([
      {
        version: 1,
        props: "p",
        expiresAt: 4e12,
        options: { timeoutMs: 9 },
        bootstrap: [0, 1],
        kept: [[id, 1, id, "chat", "ada"]],
        targets: [[id, 2, id, { name: "ada" }]],
      },
    ]);
  });
});

test.concurrent("a caller whose time is nearly up is told as it ends", async () => {
  using api = newRoom().open({ verdict: { expiresAt: Date.now() + 1500 } });
  const broken = deferred();
  onBroken(api, broken.resolve);
  await api.listen(() => {});
  expect((await broken.promise).message).toContain("expired");
});

test.concurrent.each([
  ["a call that is running", (api) => void failure(api.hang())],
  ["an open stream", (api) => api.stream().then()],
  ["not restorable", (api) => api.ordinary().then()],
  ["such as a dup()", (api) => api.hold(() => {}).then()],
  ["a call to a caller", (api) => api.listen(() => new Promise(() => {})).then(() => api.post("").then())],
  ["attachment that cannot be stored", (api) => api.listen(() => {}, "x".repeat(20_000)).then()],
  ["a signal from authorize", () => {}, { verdict: { signal: true } }],
  ["the option interceptors", () => {}, { options: { interceptors: true } }],
])("what cannot sleep keeps the object awake, and stats says so: %s", async (reason, start, query) => {
  const room = newRoom();
  const api = room.open(query, { onWarning() {} });
  const held = await start(api);
  expect(await api.add(1, 2)).toBe(3);
  await isAwakeFor(room, [expect.stringContaining(reason)]);
  api[Symbol.dispose](held);
  await putToSleep(room);
});

test.concurrent("a duplicate of a kept stub keeps it awake until it is disposed of", async () => {
  const room = newRoom();
  using api = room.open();
  using stub = new RpcStub(() => {});
  await Promise.all([api.listen(stub), api.hold(stub)]);
  await isAwakeFor(room, [expect.stringContaining("dup()")]);
  await api.letGo();
  await putToSleep(room);
  expect(await api.post("hi")).toBe(1);
});

test.concurrent("under traffic and random evictions, three callers each hear everything once and in order", async () => {
  const room = newRoom();
  const random = seededRandom(28);
  const callers = ["ada", "bob", "cy"].map((name) => ({ name, api: room.open(), ...listener() }));
  for (const caller of callers) await caller.api.listen(caller.callback, caller.name);
  const said = [];
  for (let round = 0; round < 60; round++) {
    const { name, api } = callers[Math.floor(random() * 3)];
    const evicted = sleep(random() * 6).then(() => room.ask("evict"));
    using me = api.join(name);
    const count = 1 + Math.floor(random() * 3);
    for (const step of [0, 1]) {
      await Promise.all(Array.from({ length: count }, () => me.say(said.push(`${name}: ${said.length + 1}`))));
      if (step === 0 && random() < 0.5) await evicted.then(() => room.ask("evict"));
    }
    await evicted;
  }
  for (const caller of callers) await hears(caller, ...said);
  for (const { api, name } of callers) await api.leave(name);
  await expectEmpty(...callers.map(({ api }) => api));
  const { starts, left, warnings } = await room.ask("record");
  expect([left.length, warnings]).toEqual([60, []]);
  expect(starts).toBeGreaterThan(30);
  expect(await room.ask("stats")).toMatchObject({ ...EMPTY_TABLES, connections: 3 });
  for (const { api } of callers) api[Symbol.dispose]();
});
