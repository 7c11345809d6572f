import { bind, mapRemote, RpcStub, renewing, stats, withCallOptions } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { describe, expect, onTestFinished, test } from "vitest";
import { seededRandom } from "../../../tools/fuzz/random-schema.js";
import { eventually } from "../../support/eventually.js";
import { openLine } from "../../support/line.js";
import { EMPTY_TABLES } from "../../workers/support.js";
import { Api, disposal, features, newName, places } from "./places.js";

const failure = (call) => call.then(() => "no failure", String);

describe.each(Object.entries(places))("with %s", (_, { address, path, relays, server, isNative }) => {
  /** Each test also checks that nothing is left in the tables. */
  async function open(options = {}, isWarm = true) {
    const line = await openLine(address, { delayMs: 1 });
    const api = connect(`ws://${line.address}${path}`, { features, ...options });
    if (isWarm) await api.same(0);
    onTestFinished(async () => {
      try {
        await eventually(() => expect(stats(api)).toMatchObject(EMPTY_TABLES), { timeout: 3000 });
        if (server) await eventually(() => expect(stats(server)).toMatchObject(EMPTY_TABLES), { timeout: 3000 });
      } finally {
        api[Symbol.dispose]();
        line.close();
      }
    });
    return { api, line, name: newName() };
  }

  test.each([true, false])("promises and paths arrive as values, at any depth (warm: %s)", async (isWarm) => {
    const { api } = await open({}, isWarm);
    const user = api.user(1);
    const value = { whole: user, list: [user.name, api.same(api.later(7))], map: new Map([["k", user.friends]]) };
    expect(await api.same(value)).toEqual({
      whole: { id: 1, name: "user 1", friends: [2, 3] },
      list: ["user 1", 7],
      map: new Map([["k", [2, 3]]]),
    });
    expect(await api.same(user.name)).toBe("user 1");
  });

  if (relays)
    test("a chain, a map and the calls behind them take one round trip", async () => {
      const { api, line, name } = await open();
      using beside = connect(`ws://${address}${path}`);
      const release = line.holdReplies();
      const user = api.user(1);
      api.note(name, api.same(api.later(user.name)));
      const names = mapRemote(user.friends, (id) => api.note(name, api.user(id).name));
      const last = api.note(name, "last");
      const expected = ["user 1", "user 2", "user 3", "last"];
      await eventually(async () => expect(await beside.log(name)).toEqual(expected), { timeout: 3000 }).finally(
        release,
      );
      expect([await names, await last]).toEqual([["user 2", "user 3"], "last"]);
    });

  if (relays)
    test("so does a map that calls only its elements", async () => {
      const { api, line, name } = await open();
      using beside = connect(`ws://${address}${path}`);
      const release = line.holdReplies();
      using list = api.notebooks(name);
      const noted = mapRemote(list, (notebook) => notebook.note("x"));
      await eventually(async () => expect(await beside.log(name)).toEqual(["x", "x"]), { timeout: 3000 }).finally(
        release,
      );
      expect(await noted).toEqual(["x", "x"]);
    });

  test("a rejection fails the call, whose method never runs, and lets the next go", async () => {
    const { api, name } = await open();
    const calls = [api.note(name, [api.fail()]), api.note(name, api.user(1).missing), api.note(name, "next")];
    expect(await Promise.all(calls.map(failure))).toEqual([
      "RangeError: No such user.",
      expect.stringContaining('"missing"'),
      "no failure",
    ]);
    expect(await api.log(name)).toEqual(["next"]);
  });

  test("a stub arrives as a stub, and its promise stays its owner's", async () => {
    const { api, name } = await open();
    const notebook = api.notebook(name);
    const used = api.use(notebook, "used");
    notebook[Symbol.dispose]();
    expect(await used).toBe("used");
    expect(await failure(api.use(notebook, "late"))).toMatch("used after being disposed");
    await eventually(async () => expect(await api.log(name)).toEqual(["used", ...disposal(isNative)]));
  });

  test("a call that never runs leaves none of its streams behind", async () => {
    const { api } = await open();
    const failing = api.user(api.later(1)).missing;
    expect(await failure(api.same([new WritableStream(), new ReadableStream(), failing]))).toMatch('"missing"');
  });

  test("a call on a promise that has failed leaves no relay open", async () => {
    const { api } = await open();
    const failed = api.fail();
    await failure(failed);
    expect(await failure(failed.note(api.later(1)))).toBe("RangeError: No such user.");
  });

  test("a promise may be passed to a call on itself", async () => {
    const { api, name } = await open({ interceptors: { outgoing: [(_, next) => next()] } });
    using result = api.same({ echo: (value) => typeof value.echo });
    expect(await result.echo(result)).toBe("function");
    expect(await api.log(name)).toEqual([]);
  });

  test("a stream, and a promise of another connection, go by way of the caller", async () => {
    const { api } = await open();
    using other = bind(Api);
    expect(await api.upload(api.download())).toBe("tea");
    expect(await api.same(other.user(4).name)).toBe("user 4");
  });

  test("a deadline ends a call that waits, and frees its lane", async () => {
    const { api, name } = await open();
    using other = bind(Api);
    const slow = other.later(1, 60_000);
    const [timed, next] = [withCallOptions(api, { timeoutMs: 20 }).note(name, slow), api.note(name, "next")];
    expect(await failure(timed)).toMatch("TimeoutError: The call of note");
    await next;
    expect(await api.log(name)).toEqual(["next"]);
  });

  test("a map keeps the order of its list, nests, and passes null through", async () => {
    const { api } = await open();
    const nested = mapRemote(api.same([1, 5]), (id) => ({
      id,
      friends: mapRemote(api.user(id).friends, (friend) => [id, api.later(api.user(friend).name)]),
    }));
    expect(await api.same(nested)).toEqual([
      {
        id: 1,
        friends: [
          [1, "user 2"],
          [1, "user 3"],
        ],
      },
      {
        id: 5,
        friends: [
          [5, "user 6"],
          [5, "user 7"],
        ],
      },
    ]);
    expect(await mapRemote(api.same(null), (id) => api.user(id))).toBe(null);
    expect(await mapRemote(api.user(3), (user) => api.same(user.name))).toBe("user 3");
    expect(await mapRemote(api.same([{ id: 1 }, {}]), (user) => user.id)).toEqual([1, undefined]);
    expect(await failure(mapRemote(api.same([1]), () => api.fail()))).toBe("RangeError: No such user.");
    expect(await failure(mapRemote(api.fail(), (id) => api.user(id)))).toBe("RangeError: No such user.");
  });

  test("a map calls the stubs in its list, and its result owns those in it", async () => {
    const { api, name } = await open();
    {
      using list = api.notebooks(name);
      expect(await mapRemote(list, (notebook) => notebook.note("x"))).toEqual(["x", "x"]);
      using made = await mapRemote(api.same([1]), () => api.notebook(name));
      await made[0].note("y");
    }
    await eventually(async () =>
      expect(await api.log(name)).toEqual(["x", "x", "y", "disposed", "disposed", ...disposal(isNative)]),
    );
  });

  test("in a map too, a stub and its duplicate count as one", async () => {
    const { api, name } = await open();
    using notebook = await api.notebook(name);
    using again = notebook.dup();
    await mapRemote(api.same([1]), (id) => [notebook.note(api.later(id)), again.note(2)]);
    expect(await api.log(name)).toEqual([1, 2]);
  });

  test.each([1, 2, 3, 4, 5, 6])("e-order holds in a random program, seed %i", async (seed) => {
    const interceptors = seed % 3 === 0 ? { outgoing: [async (_, next) => next()] } : undefined;
    const { api, name } = await open({ interceptors }, seed % 2 === 0);
    using source = connect(`ws://${address}${path}`);
    const random = seededRandom(seed);
    using notebook = api.notebook(name);
    const calls = [];
    let count = 0;
    while (count < 40) {
      const delay = Math.floor(random() * 8);
      const moves = [
        () => notebook.note(count++),
        () => notebook.note(api.later(count++, delay)),
        () => notebook.note(source.later(count++, delay)),
        () => notebook.note(api.same({ entry: api.later(count++, delay) }).entry),
        () => mapRemote(api.later([count++, count++], delay), (entry) => notebook.note(api.same(entry))),
        () => failure(notebook.note(api.fail())),
      ];
      calls.push(moves[Math.floor(random() * moves.length)]());
      if (random() < 0.2) await new Promise((resolve) => setTimeout(resolve, delay));
    }
    // Whoever is given the object comes after all that was sent to it.
    await Promise.all([...calls, api.use(notebook, count++)]);
    expect(await api.log(name)).toEqual([...Array(count).keys()]);
  });
});

test("a result may hold promises", async () => {
  using api = bind(Api, { features });
  expect(await api.wrap((number) => number * 2)).toEqual({ answers: [2, 4] });
});

test("without the feature a promise is refused by its name, and a map waits for its list", async () => {
  using api = bind(Api);
  expect(await failure(api.same(api.user(1)))).toMatch(/^DataCloneError: .*"RpcPromise".*promiseArguments/);
  expect(await mapRemote(api.same([1]), (id) => api.same(api.user(id).name))).toEqual(["user 1"]);
});

test.each([
  ["an async function", (api) => async (id) => api.user(id), "cannot be async"],
  ["a function that gives a promise", (api) => (id) => Promise.resolve(api.user(id)), "cannot be async"],
  ["a placeholder in a string", (api) => (id) => api.user(`user ${id}`), "put in a string"],
  ["a sum", (api) => (user) => api.user(user.id + 1), "computed with"],
  ["then", (api) => (id) => api.user(id).then(() => {}), "cannot be awaited"],
  ["a new function", (api) => (id) => api.same([id, () => {}]), "new RpcStub"],
  ["a stream", (api) => () => api.upload(new Blob([]).stream()), "a stream"],
])("mapRemote refuses %s at once, and the binding goes on", async (_, each, cause) => {
  using api = bind(Api, { features });
  expect(() => mapRemote(api.same([1]), each(api))).toThrow(cause);
  expect(await api.same(1)).toBe(1);
});

test("a map calls back a stub that it was given, for each element", async () => {
  using api = bind(Api, { features });
  using twice = new RpcStub({ note: (number) => number * 2 });
  expect(await mapRemote(api.same([1, 2]), (id) => api.use(twice, id))).toEqual([2, 4]);
});

test("each replayed call passes the callee's interceptors once, with its metadata, and counts against its limits", async () => {
  const seen = [];
  const incoming = [(call, next) => seen.push(`${call.path} ${call.metadata.get("who")}`) && next()];
  await using server = await serve(Api, { features, interceptors: { incoming }, limits: { maxCallsInFlight: 100 } });
  const outgoing = [(call, next) => call.metadata.set("who", "me") ?? next()];
  using api = connect(server.address, { features, interceptors: { outgoing } });
  await api.same(0);
  await mapRemote(api.later([1, 2]), (id) => api.user(id));
  await api.user(api.later(1));
  expect(seen).toEqual(["same", "later", "user", "user", "later", "user"].map((name) => `${name} me`));

  const list = api.later(Array(20).fill(1), 50);
  const squared = mapRemote(list, () => mapRemote(list, (id) => api.user(id)));
  expect(await failure(squared)).toMatch("maxCallsInFlight");
  expect(seen.length).toBeLessThan(100);
  expect(await api.same(1)).toBe(1);
});

test("the calls of a renewing stub take promises, give them, and can be mapped", async () => {
  using api = bind(Api, { features });
  using notebook = renewing(() => api.notebook(newName()));
  expect(await api.same(notebook.note(api.later(1)))).toBe(1);
  expect(await mapRemote(notebook.note([1, 2]), (id) => notebook.note(api.user(id).name))).toEqual([
    "user 1",
    "user 2",
  ]);
});
