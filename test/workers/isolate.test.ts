import { connectOver, webSocketTransport } from "capnp-jsrpc";
import { expect, test, vi } from "vitest";
import { WebSocket } from "ws";
import { EMPTY_TABLES, startGateway } from "./support.js";

/** How many connections are opened and dropped, and how many sessions on one. */
const CONNECTIONS = Number(process.env.GATEWAY_CONNECTIONS ?? 40);

const [gateway, fresh] = await Promise.all([startGateway(), startGateway()]);
const range = (length) => [...Array(length).keys()];

test.each(["class", "binding", "object"])(
  "many connections to a %s at once each get their own answers",
  async (kind) => {
    const converse = async (id) => {
      using api = gateway.open(kind);
      using counter = api.counter("");
      const [blob, stream, called, ...counts] = await Promise.all([
        api.echo(new Blob([`blob ${id}`])),
        api.echo(new Blob([`stream ${id}`]).stream()),
        api.callBack((value) => value, new Blob([`back ${id}`])),
        ...range(3).map(() => counter.increment()),
      ]);
      const texts = await Promise.all([blob, new Response(stream), called.result].map((each) => each.text()));
      expect([texts, counts]).toEqual([
        [`blob ${id}`, `stream ${id}`, `back ${id}`],
        [1, 2, 3],
      ]);
    };
    await Promise.all(range(20).map(converse));
  },
);

test.each(["object", "object-stub"])("a call on one connection to an %s calls back over the others", async (kind) => {
  const apis = range(5).map(() => gateway.open(`${kind}/listened-${kind}`));
  for (const [id, api] of apis.entries()) await api.listen((value) => value + id);
  expect(await apis[0].tell(10)).toEqual([10, 11, 12, 13, 14]);
  for (const api of apis) api[Symbol.dispose]();
});

test.each([
  ["the object", "object/gated", (api) => api],
  ["a promise of one of its targets", "object/gated-promise", (api) => api.tally()],
  ["a target that it serves", "tally/gated-target", (api) => api],
])("calls that arrive together on %s wait at a Durable Object's input gate", async (_, path, reach) => {
  using api = gateway.open(path);
  const target = reach(api);
  expect(await Promise.all(range(20).map(() => target.bump()))).toEqual(range(20).map((n) => n + 1));
});

test.each(["target", "object"])("a result of a %s that waited at the gate is sent as it was returned", async (kind) => {
  using api = gateway.open(`${kind}/counted`);
  const methods = ["countLater", "count", "count", "countLater", "countLater", "count"];
  expect(await Promise.all(methods.map((name) => api[name]()))).toEqual(range(6).map((n) => ({ count: n + 1 })));
});

test.each(["object", "object-stub"])(
  "an %s that aborts costs only its own connection, which dials again",
  async (kind) => {
    using bystander = gateway.open("class");
    using counter = await bystander.counter("");
    using api = gateway.open(`${kind}/crashing`);
    await expect(api.crash()).rejects.toThrow();
    expect(await counter.increment()).toBe(1);
    await expect.poll(() => api.add(1, 2).then(Number)).toBe(3);
  },
);

test("a stream that a method ignores is cancelled when it is collected, and the connection lives on", async () => {
  using api = gateway.open("class");
  using counter = await api.counter("");
  const cancel = vi.fn();
  const pull = (controller) => controller.enqueue(new Uint8Array(65536));
  await api.ignore(new ReadableStream({ pull, cancel }));
  await expect.poll(() => api.collect().then(() => cancel.mock.calls.length)).toBe(1);
  expect(await counter.increment()).toBe(1);
  expect((await gateway.report()).warnings).toEqual([expect.stringContaining("was never used")]);
});

test(
  "connections that are closed or dropped leave the tables empty, run each disposer once, and log nothing",
  async () => {
    const visit = async (id) => {
      const socket = new WebSocket(`${fresh.ws}/counter/root${id}`);
      const api = connectOver(webSocketTransport(socket), { onWarning() {} });
      expect(await (await api.counter(`held${id}`)).increment()).toBe(1);
      if (id % 2) socket.terminate();
      else api[Symbol.dispose]();
    };
    const ids = range(CONNECTIONS).values();
    await Promise.all(
      range(10).map(async () => {
        for (const id of ids) await visit(id);
      }),
    );
    const disposals = Object.fromEntries(
      range(CONNECTIONS).flatMap((id) => [
        [`root${id}`, 1],
        [`held${id}`, 1],
      ]),
    );
    await expect.poll(fresh.report).toEqual({ tables: { ...EMPTY_TABLES, connections: 0 }, disposals, warnings: [] });
    expect(fresh.stderr()).not.toMatch(/hung|hang|different request/);
  },
  30_000 + 50 * CONNECTIONS,
);

test.each(["class", "object-stub"])(
  "sessions on one connection to a %s leave the tables empty when they are dropped, and run each disposer once",
  async (kind) => {
    using api = fresh.open(kind);
    const ids = range(CONNECTIONS).values();
    const visit = async () => {
      for (const id of ids) (await api.counter(`${kind} ${id}`))[Symbol.dispose]();
    };
    await Promise.all(range(10).map(visit));
    const disposals = Object.fromEntries(range(CONNECTIONS).map((id) => [`${kind} ${id}`, 1]));
    await expect.poll(fresh.report).toMatchObject({ tables: { ...EMPTY_TABLES, connections: 1 }, disposals });
  },
  30_000 + 50 * CONNECTIONS,
);
