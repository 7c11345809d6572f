import { bind, RpcStub, RpcTarget, serialize } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { eventually } from "../../support/eventually.js";
import { collect, linked, settle } from "../../support/link.js";

class Thing extends RpcTarget {
  constructor(readonly disposed = vi.fn()) {
    super();
  }
  echo(value) {
    return value;
  }
  [Symbol.dispose]() {
    this.disposed();
  }
}

const failure = (call) =>
  Promise.resolve(call).then(
    () => expect.fail("expected a rejection"),
    (error) => error,
  );

test("a pipelined read of a list of targets shares them with the result", async () => {
  const thing = new Thing();
  const { api } = linked({ list: () => ({ things: [thing] }) });
  const call = api.list();
  (await call.things)[Symbol.dispose]();
  expect(await (await call).things[0].echo(1)).toBe(1);
  expect(thing.disposed).not.toHaveBeenCalled();
  call[Symbol.dispose]();
  await eventually(() => expect(thing.disposed).toHaveBeenCalledOnce());
});

test("a call whose path meets a disposed stub has its streams cancelled", async () => {
  const stub = new RpcStub(new Thing());
  stub[Symbol.dispose]();
  const cancel = vi.fn();
  const { api } = linked({ stub });
  expect((await failure(api.stub.echo(new ReadableStream({ cancel })))).message).toContain("disposed");
  await eventually(() => expect(cancel).toHaveBeenCalledOnce());
});

describe("a binding", () => {
  test("cannot be stored, and does not pass for an empty object", () => {
    const { api } = linked({});
    expect(() => serialize({ api })).toThrow(expect.objectContaining({ name: "DataCloneError" }));
  });

  test("on a path from a target can be fetched from", async () => {
    using next = bind({ fetch: () => new Response("fetched") });
    const { api } = linked({ gateway: () => Object.assign(() => {}, { next }) });
    using gateway = api.gateway();
    expect(await (await gateway.next.fetch("http://a.test/")).text()).toBe("fetched");
  });
});

describe("a value that cannot be sent", () => {
  test("as a result gives up all that it holds, before the fault or after it", async () => {
    const [first, last, wrapped] = [new Thing(), new Thing(), new Thing()];
    const [cancel, cancelBody, abort, disposer] = [vi.fn(), vi.fn(), vi.fn(), vi.fn()];
    const result = {
      first,
      fault: Symbol(),
      again: first,
      deep: [new Map([[1, new Set([last])]]), new RpcStub(wrapped)],
      streams: [new ReadableStream({ cancel }), new WritableStream({ abort })],
      response: new Response(new ReadableStream({ cancel: cancelBody })),
      [Symbol.dispose]: disposer,
    };
    const { api } = linked({ get: () => Object.assign(result, { cycle: result }) });
    expect(await failure(api.get())).toMatchObject({ name: "DataCloneError" });
    await settle();
    const releases = [first.disposed, last.disposed, wrapped.disposed, cancel, cancelBody, abort, disposer];
    expect(releases.map(({ mock }) => mock.calls.length)).toEqual([1, 1, 1, 1, 1, 1, 1]);
  });

  test("as arguments disposes of its targets, and leaves the caller its stubs and streams", async () => {
    const [thing, cancel, abort] = [new Thing(), vi.fn(), vi.fn()];
    using stub = new RpcStub(new Thing());
    const { api } = linked({});
    await failure(api.any(Symbol(), thing, stub, new ReadableStream({ cancel }), new WritableStream({ abort })));
    expect(await stub.echo(1)).toBe(1);
    expect([thing.disposed, cancel, abort].map(({ mock }) => mock.calls.length)).toEqual([1, 0, 0]);
  });
});

describe("a stub from new RpcStub, once sent,", () => {
  const wrapped = (target) => ({ get: () => new RpcStub(target) });

  test("is served within the limits of the service that sent it", async () => {
    const { api } = linked(wrapped(new Thing()), {}, { limits: { maxValueDepth: 3 } });
    using stub = await api.get();
    expect((await failure(stub.echo([[[[[1]]]]]))).message).toContain("maxValueDepth");
  });

  test("throws by the flags of the service that sent it", async () => {
    const fail = () => Promise.reject(Object.assign(new Error("no"), { secret: 1 }));
    const { api } = linked(wrapped(fail), {}, { compatibilityFlags: ["legacy_error_serialization"] });
    using stub = await api.get();
    expect((await failure(stub())).secret).toBeUndefined();
  });

  test("keeps a closing server waiting for its calls", async () => {
    let finish: ((value: string) => void) | undefined;
    const { api, server } = linked(wrapped(() => new Promise((resolve) => (finish = resolve))));
    using stub = await api.get();
    const call = Promise.resolve(stub());
    await eventually(() => expect(finish).toBeDefined());
    const closed = server.close();
    for (let turn = 0; turn < 3; turn++) await new Promise((resolve) => setTimeout(resolve, 0));
    finish?.("done");
    expect(await call).toBe("done");
    await closed;
  });

  test("shares one disposal with its duplicates, and its order with the sender's calls", async () => {
    const [log, disposed] = [[] as number[], vi.fn()];
    const local = new RpcStub(Object.assign((step: number) => log.push(step), { [Symbol.dispose]: disposed }));
    const { api } = linked({ get: () => local(1) && local.dup() });
    const remote = api.get();
    await remote(2);
    local[Symbol.dispose]();
    await remote(3);
    expect([log, disposed.mock.calls.length]).toEqual([[1, 2, 3], 0]);
    remote[Symbol.dispose]();
    await eventually(() => expect(disposed).toHaveBeenCalledOnce());
  });
});

describe("the signal of a Request aborts", () => {
  test.each([
    ["the sender", (request) => request, false],
    ["the receiver", (request) => request.signal, true],
  ])("after %s has let go of the Request", async (_, keep, senderKeeps) => {
    let kept: Request | AbortSignal | undefined;
    const hold = (request) => {
      kept = keep(request);
      return () => {};
    };
    const { api } = linked({ hold });
    const controller = new AbortController();
    const requests = [new Request("http://a.test/", { signal: controller.signal })];
    using _session = await api.hold(requests[0]);
    if (!senderKeeps) requests.pop();
    await collect();
    controller.abort("stop");
    await eventually(() => expect((kept instanceof Request ? kept.signal : kept)?.reason).toBe("stop"));
    requests.pop();
  });
});
