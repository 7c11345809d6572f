import { setTimeout as sleep } from "node:timers/promises";
import { onBroken, RpcStub, RpcTarget, renewing, stats, WorkerEntrypoint, withCallOptions } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { openLine } from "../../support/line.js";
import { deferred, expectEmpty, failure } from "../../support/link.js";

class Member extends RpcTarget {
  #room;
  constructor(room) {
    super();
    this.#room = room;
  }
  say(value) {
    return this.#room.said.push(value);
  }
  hang() {
    this.#room.said.push("hang");
    return new Promise(() => {});
  }
  self() {
    return new Member(this.#room);
  }
  ask(callback) {
    return callback();
  }
}

class Room extends WorkerEntrypoint {
  join(listener) {
    if (this.env.refusal) throw this.env.refusal;
    this.env.joins++;
    if (listener) this.env.listeners.push(listener.dup());
    return new Member(this.env);
  }
  async *since(cursor, last) {
    for (let id = cursor + 1; id <= last; id++) yield await sleep(2, id);
  }
}

async function room(options = {}) {
  const env = { said: [], listeners: [], joins: 0 };
  const server = await serve(Room, { env, webSocket: true });
  const line = await openLine(server.address);
  const api = connect(`ws://${line.address}/`, options);
  const states = [];
  onTestFinished(async () => {
    for (const listener of env.listeners) listener[Symbol.dispose]();
    await expectEmpty(api);
    api[Symbol.dispose]();
    line.close();
    await server.close({ timeoutMs: 0 });
  });
  const reaches = (...wanted) => eventually(() => expect(states).toEqual(wanted));
  const breakOff = () => {
    line.offline(true);
    line.cut();
  };
  return { env, line, api, states, reaches, breakOff, onState: (state) => states.push(state) };
}

describe("with short waits,", () => {
  beforeEach(() => void vi.spyOn(Math, "random").mockReturnValue(0.01));
  afterEach(() => vi.restoreAllMocks());

  test.each([
    ["a call", (api) => () => api.join(), (me) => me],
    ["an async function", (api) => async () => await sleep(5).then(() => api.join()), (me) => me],
    ["an object with a stub in it", (api) => async () => ({ member: await api.join() }), (me) => me.member],
  ])("what %s gives is made again, and calls wait in order but are never sent twice", async (_, recipeOf, memberOf) => {
    const { env, line, api, onState, reaches, breakOff } = await room();
    using me = renewing(recipeOf(api), { onState });
    const member = memberOf(me);
    expect(await member.say("first")).toBe(1);
    const sent = failure(member.hang());
    await eventually(() => expect(env.said).toHaveLength(2));
    breakOff();
    expect((await sent).retryable).toBe(true);
    await reaches("live", "lost");
    const value = { n: 1 };
    const calls = [member.say(value), member.say(2)];
    value.n = "changed";
    {
      using inner = member.self();
      using callback = new RpcStub(() => "asked");
      calls.push(inner.say(3), member.ask(callback));
    }
    await eventually(() => expect(line.dials.length).toBeGreaterThan(2));
    line.offline(false);
    expect((await Promise.all(calls)).at(-1)).toBe("asked");
    expect(env.said).toEqual(["first", "hang", { n: 1 }, 2, 3]);
    await reaches("live", "lost", "live");
  });

  test("waiting calls are bounded, and keep their deadlines and signals", async () => {
    const { env, line, api, onState, reaches, breakOff } = await room({ timeoutMs: 300 });
    using me = renewing(() => api.join(), { onState });
    await reaches("live");
    breakOff();
    await reaches("live", "lost");
    const controller = new AbortController();
    const disposer = vi.fn();
    const aborted = failure(withCallOptions(me, { signal: controller.signal }).self().say(0));
    controller.abort("enough");
    expect(await aborted).toBe("enough");
    expect((await failure(me.ask(Object.assign(() => {}, { [Symbol.dispose]: disposer })))).name).toBe("TimeoutError");
    const patient = withCallOptions(me, { timeoutMs: Infinity });
    const calls = Array.from({ length: 1000 }, (_, index) => patient.say(index));
    expect((await failure(patient.say("one too many"))).overloaded).toBe(true);
    line.offline(false);
    await Promise.all(calls);
    expect([env.said, disposer.mock.calls.length]).toEqual([[...Array(1000).keys()], 1]);
  });

  class Listener extends RpcTarget {
    #heard;
    constructor(heard) {
      super();
      this.#heard = heard;
    }
    hear(text) {
      this.#heard(text);
    }
  }

  test.each([
    ["function", (heard) => heard, (listener, text) => listener(text)],
    ["RpcTarget", (heard) => new Listener(heard), (listener, text) => listener.hear(text)],
  ])("the release of a watched %s is a loss, though the connection lives", async (_, make, tell) => {
    const { env, api, onState, reaches } = await room();
    const heard = vi.fn();
    const callback = make(heard);
    using _me = renewing(async (watch) => void (await api.join(watch(callback)))[Symbol.dispose](), { onState });
    await reaches("live");
    await tell(env.listeners[0], "one");
    env.listeners[0][Symbol.dispose]();
    await reaches("live", "lost", "live");
    await tell(env.listeners[1], "two");
    expect(heard.mock.calls).toEqual([["one"], ["two"]]);
  });

  test("a callback hears nothing once its stub has been disposed of, which ends the renewals", async () => {
    const { env, line, api, onState, reaches, states } = await room();
    const heard = vi.fn();
    const me = renewing((watch) => api.join(watch(heard)), { onState });
    await reaches("live");
    const copy = me.dup();
    me[Symbol.dispose]();
    expect([await copy.say(0), (await failure(me.say(0))).message]).toEqual([1, expect.stringContaining("disposed")]);
    copy[Symbol.dispose]();
    expect((await failure(env.listeners[0]("late"))).message).toContain("has ended");
    line.cut();
    await sleep(100);
    expect([heard.mock.calls, env.joins, states]).toEqual([[], 1, ["live"]]);
  });

  test("an error that no retry can mend is final, and one that is overloaded is not", async () => {
    const { env, line, api, onState, reaches } = await room();
    env.refusal = Object.assign(new Error("busy"), { overloaded: true });
    using me = renewing(() => api.join(), { onState });
    await reaches("lost");
    env.refusal = undefined;
    await reaches("lost", "live");
    const broken = deferred();
    onBroken(me, broken.resolve);
    env.refusal = new RangeError("banned");
    line.cut();
    await reaches("lost", "live", "lost", "failed");
    expect([(await broken.promise).message, (await failure(me.say(0))).message]).toEqual(["banned", "banned"]);
  });

  test("a failure that nobody hears of is a warning, and so is an onState that throws", async () => {
    const onWarning = vi.fn();
    const { env, api } = await room({ onWarning });
    env.refusal = new Error("banned");
    using _one = renewing(() => api.join());
    using _other = renewing(() => api.join(), { onState: () => JSON.parse("") });
    await eventually(() =>
      expect(onWarning.mock.calls.map(([{ cause }]) => cause.name)).toEqual(["Error", "SyntaxError"]),
    );
  });

  test("the disposal of its binding is final", async () => {
    const { api, onState, reaches } = await room();
    using _me = renewing(() => api.join(), { onState });
    await reaches("live");
    api[Symbol.dispose]();
    await reaches("live", "lost", "failed");
  });

  test("a loop goes on from its cursor, even if its body moves that late", async () => {
    const { line, api, onState, states } = await room();
    let cursor = 0;
    const seen = [];
    for await (const id of renewing(() => api.since(cursor, 40), { onState })) {
      if (id % 10 === 5) line.cut();
      await sleep(id % 10 === 5 ? 60 : 0);
      seen.push(id);
      cursor = id;
    }
    expect(seen).toEqual(Array.from({ length: 40 }, (_, index) => index + 1));
    expect(states.filter((state) => state === "live")).toHaveLength(5);
  });

  test("a loop ends by a break, by a signal, and by a final error", async () => {
    const { api } = await room();
    for await (const id of renewing(() => api.since(0, Infinity))) if (id === 3) break;
    const all = async (source) => {
      for await (const _ of source);
    };
    const signal = AbortSignal.timeout(50);
    await expect(
      all(
        withCallOptions(
          renewing(() => api.since(0, Infinity)),
          { signal },
        ),
      ),
    ).rejects.toThrow("timeout");
    await expect(all(renewing(() => api.missing()))).rejects.toThrow("missing");
  });
});

test("a line that dies in silence is noticed by default, and sooner when a page comes online", {
  timeout: 30_000,
}, async () => {
  const page = new EventTarget();
  vi.stubGlobal("navigator", { onLine: true });
  vi.stubGlobal("self", page);
  onTestFinished(() => vi.unstubAllGlobals());
  const { line, api, states } = await room();
  const onState = (state, error) => states.push(error?.message ?? state);
  using _me = renewing(() => api.join(), { onState });
  await eventually(() => expect(states).toEqual(["live"]));
  line.lose();
  page.dispatchEvent(new Event("online"));
  await eventually(() => expect(states).toEqual(["live", expect.stringContaining("did not survive"), "live"]));
  line.lose();
  await eventually(() => expect(states.slice(3)).toEqual([expect.stringContaining("(6000)"), "live"]), {
    timeout: 20_000,
  });
});

test("when a server restarts under 500 clients, all come back, and not in one burst", async () => {
  const env = { joins: 0 };
  const first = await serve(Room, { env });
  const bindings = Array.from({ length: 500 }, () => connect(first.address));
  const retriedAt = [];
  const stubs = bindings.map((api) => renewing(() => retriedAt.push(performance.now()) && api.join()));
  await eventually(() => expect(env.joins).toBe(500), { timeout: 30_000 });
  retriedAt.length = 0;
  await first.close({ timeoutMs: 0 });
  await using second = await serve(Room, { env, address: first.address });
  await eventually(() => expect([env.joins, stats(second).connections]).toEqual([1000, 500]), { timeout: 30_000 });
  expect(retriedAt[449] - retriedAt[49]).toBeGreaterThan(400);
  for (const each of [...stubs, ...bindings]) each[Symbol.dispose]();
});
