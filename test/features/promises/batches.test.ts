import { once } from "node:events";
import { createServer } from "node:http";
import { connectBatch, mapRemote, RpcStub } from "capnp-jsrpc";
import * as client from "capnp-jsrpc/client";
import { serve } from "capnp-jsrpc/node";
import { describe, expect, test, vi } from "vitest";
import { seededRandom } from "../../../tools/fuzz/random-schema.js";
import { eventually } from "../../support/eventually.js";
import { Api, disposal, features, newName, places } from "./places.js";

const TYPE = "application/vnd.capnp-jsrpc.batch";
const failure = (call) => call.then(() => "no failure", String);

/** The body of the batch that `play` makes. */
async function bodyOf(url, play) {
  const spy = vi.spyOn(globalThis, "fetch").mockRejectedValue(new Error("Not sent."));
  try {
    using api = connectBatch(url, { features });
    await failure(play(api));
    return new Uint8Array(await (spy.mock.calls[0][1].body as Blob).arrayBuffer());
  } finally {
    spy.mockRestore();
  }
}

describe.each(Object.entries(places).filter(([, { batches }]) => batches))(
  "with %s",
  (_, { address, path, guards, isNative }) => {
    const url = `http://${address}${path}`;
    const post = (body, headers = {}) =>
      fetch(url, { method: "POST", body, headers: { "content-type": TYPE, ...headers } });

    test("the calls of one tick are one POST, with pipelining, promises and maps, again and again", async () => {
      const headers = vi.fn(() => ({}));
      using api = connectBatch(url, { features, headers });
      for (const round of [1, 2]) {
        const name = newName();
        const user = api.user(1);
        const calls = [
          api.note(name, api.later(user.name)),
          mapRemote(user.friends, (id) => api.note(name, api.user(id).name)),
          api.notebook(name).note(api.same("last")),
          failure(api.note(name, api.fail())),
        ];
        expect(await Promise.all(calls)).toEqual(["user 1", ["user 2", "user 3"], "last", "RangeError: No such user."]);
        expect(headers).toHaveBeenCalledTimes(round);
        using beside = connectBatch(url);
        await eventually(async () =>
          expect(await beside.log(name)).toEqual(["user 1", "user 2", "user 3", "last", ...disposal(isNative)]),
        );
      }
    });

    test("batches keep their order, and a slow call holds up no other", async () => {
      using api = connectBatch(url, { features });
      const name = newName();
      const slow = failure(api.later(0, 60_000));
      const calls = [];
      for (let count = 0; count < 20; count++) {
        calls.push(api.note(name, count % 3 ? count : api.later(count)));
        await new Promise((resolve) => setTimeout(resolve, count % 4));
      }
      await Promise.all(calls);
      expect(await api.log(name)).toEqual([...Array(20).keys()]);
      api[Symbol.dispose]();
      expect(await slow).toMatch("disposed");
    });

    test("what a batch cannot carry fails with the remedy", async () => {
      using api = connectBatch(url, { features });
      using callback = new RpcStub({ note() {} });
      const notebook = await api.notebook(newName());
      const calls = [
        api.same(() => {}),
        api.upload(new Blob(["tea"]).stream()),
        api.same(AbortSignal.abort()),
        api.download(),
        notebook.note(1),
        mapRemote(api.same([1]), (id) => api.use(callback, id)),
      ];
      for (const said of await Promise.all(calls.map(failure))) expect(said).toMatch("Use a WebSocket");
      expect(await (await api.same(new Blob(["tea"]))).text()).toBe("tea");
    });

    test("damaged batches cost only themselves", async () => {
      const body = await bodyOf(url, (api) => mapRemote(api.user(1).friends, (id) => api.same([api.user(id).name])));
      const random = seededRandom(1);
      for (let count = 0; count < 60; count++) {
        const damaged = body.slice(0, count % 10 ? undefined : Math.floor(random() * body.length));
        for (let flips = 0; flips < 3; flips++) damaged[Math.floor(random() * damaged.length)] ^= 1 << (random() * 8);
        const response = await post(damaged);
        await response.arrayBuffer();
        expect([200, 413]).toContain(response.status);
      }
      using api = connectBatch(url);
      expect(await api.same(1)).toBe(1);
    });

    if (guards)
      test("no call runs for a stranger, for a page of another origin, or from a body that is too large", async () => {
        const name = newName();
        const body = await bodyOf(url, (api) => api.note(name, "ran"));
        const large = new Blob([body, new Uint8Array(65 << 20)]);
        const statuses = [
          post(body, { authorization: "nobody" }),
          post(body, { origin: "https://other.test" }),
          fetch(url, { method: "POST", body, headers: { "content-type": "text/plain", "capnp-jsrpc": "batch" } }),
        ].map(async (response) => (await response).ok);
        expect(await Promise.all(statuses)).toEqual([false, false, false]);
        // The server may hang up before all of it has been sent.
        expect(
          await post(large).then(
            ({ status }) => status,
            () => 413,
          ),
        ).toBe(413);
        using api = connectBatch(url);
        expect(await api.log(name)).toEqual([]);

        const asked = { "access-control-request-headers": "capnp-jsrpc,content-type" };
        const preflight = (origin) => fetch(url, { method: "OPTIONS", headers: { origin, ...asked } });
        const allowed = async (origin) => (await preflight(origin)).headers.get("access-control-allow-origin");
        expect([await allowed("https://friend.test"), await allowed("https://other.test")]).toEqual([
          "https://friend.test",
          null,
        ]);
        await (await post(body, { origin: "https://friend.test" })).arrayBuffer();
        expect(await api.log(name)).toEqual(["ran"]);
        using stranger = connectBatch(url, { headers: async () => ({ authorization: "nobody" }) });
        expect(await failure(stranger.same(1))).toMatch("status 403. This caller is not authorized.");
      });
  },
);

test.each(Object.entries(places).filter(([, { relays }]) => !relays))(
  "%s takes no batch",
  async (_, { address, path }) => {
    using api = connectBatch(`http://${address}${path}?token=secret`);
    const said = await failure(api.same(1));
    expect(said).toMatch("the batches option");
    expect(said).not.toMatch("secret");
  },
);

test("an attached server keeps all but the batches, which need no feature there", async () => {
  await using http = createServer((_, response) => response.end("the owner's"));
  await once(http.listen(0, "127.0.0.1"), "listening");
  await using server = await serve(Api, { server: http, batches: { path: "/rpc" } });
  using api = connectBatch(`http://${server.address}/rpc`, { features });
  expect(await api.same(api.user(1).name)).toBe("user 1");
  expect(await (await fetch(`http://${server.address}/`)).text()).toBe("the owner's");
});

test("a later batch does not overtake a call that an interceptor holds", async () => {
  let delay = 100;
  const incoming = [
    (_, next) => {
      delay -= 50;
      return new Promise((resolve) => setTimeout(resolve, delay)).then(() => next());
    },
  ];
  await using server = await serve(Api, { batches: true, interceptors: { incoming } });
  using api = connectBatch(`http://${server.address}/`);
  const name = newName();
  const first = api.note(name, 1);
  await eventually(() => expect(delay).toBe(50), { interval: 1 });
  await Promise.all([first, api.note(name, 2)]);
  expect(await api.log(name)).toEqual([1, 2]);
});

test("a batch whose first results are large still runs its last calls", async () => {
  await using server = await serve(Api, { batches: true, limits: { maxBufferedBytes: 1 << 20 } });
  using api = connectBatch(`http://${server.address}/`);
  const results = await Promise.all(Array.from({ length: 200 }, () => api.same(new Uint8Array(100_000))));
  expect(results.map(({ length }) => length)).toEqual(Array(200).fill(100_000));
});

test("the entry for pages has all three without any other feature", async () => {
  const { address, path } = places["a class behind acceptRpc"];
  using api = client.connectBatch(`http://${address}${path}`, { features: [client.promiseArguments] });
  expect(await client.mapRemote(api.user(1).friends, (id) => api.same(api.user(id).name))).toEqual([
    "user 2",
    "user 3",
  ]);
});
