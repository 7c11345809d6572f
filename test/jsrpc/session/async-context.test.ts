import { AsyncLocalStorage } from "node:async_hooks";
import { bind, connectOver, env, onBroken, RpcTarget, serveOver, WorkerEntrypoint, withEnv } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { expect, onTestFinished, test } from "vitest";
import { Random } from "../../../src/conformance/programs/random.js";
import { eventually } from "../../support/eventually.js";
import { settle, streamOf, textOf, wires } from "../../support/link.js";

const store = new AsyncLocalStorage();

test.each(["bind", "a socket"])("over %s, 60 interleaved users never see each other's store", async (carrier) => {
  const kinds = new Set();
  const strays = [];
  /** Notes a store that is not this user's, then sets one in the most careless way, for the next to find. */
  const look = (kind, user) => {
    kinds.add(kind);
    const seen = store.getStore();
    if (seen !== undefined && seen !== user) strays.push(`${kind} of ${user} saw ${seen}`);
    store.enterWith(user);
  };
  const source = (user) => {
    let pulls = 0;
    const pull = (controller) => {
      look("source", user);
      if (pulls++ < 3) controller.enqueue(Uint8Array.of(1));
    };
    return new ReadableStream({ pull, cancel: () => look("cancel", user) }, { highWaterMark: 0 });
  };
  const sink = (user) => new WritableStream({ write: () => look("sink", user), close: () => look("close", user) });
  const taste = async (stream) => {
    const reader = stream.getReader();
    await reader.read();
    await reader.cancel();
  };
  class Thing extends RpcTarget {
    constructor(user) {
      super();
      this.user = user;
    }
    get name() {
      return look("getter", this.user);
    }
    [Symbol.dispose]() {
      look("disposer", this.user);
    }
  }
  class Api extends WorkerEntrypoint {
    async method(user) {
      look("method", user);
      await settle();
      look("method, later", user);
    }
    thing(user) {
      return new Thing(user);
    }
    callBack(callback) {
      return callback();
    }
    streams(user) {
      return [source(user), sink(user)];
    }
    useStreams(readable, writable) {
      return Promise.all([taste(readable), streamOf("a").pipeTo(writable)]);
    }
    listen(user, signal, ready) {
      ready();
      return new Promise((resolve) => signal.addEventListener("abort", () => resolve(look("listener", user))));
    }
    async *items(user) {
      try {
        for (;;) yield look("generator", user);
      } finally {
        look("finally", user);
      }
    }
    fetch(request) {
      const user = request.headers.get("user");
      look("fetch", user);
      return new Response(streamOf("a"));
    }
  }
  const authorize = ({ headers }) => {
    look("authorize", headers.get("user") ?? "the connection");
    return true;
  };
  const server = carrier === "bind" ? undefined : await store.run("the founder", () => serve(Api, { authorize }));
  onTestFinished(() => server?.close());
  const api = server ? connect(server.address) : bind(Api);
  const actions = [
    (user) => api.method(user),
    (user) => api.callBack(() => look("callback", user)),
    (user) => api.useStreams(source(user), sink(user)),
    async (user) => {
      using thing = api.thing(user);
      await thing.name;
    },
    async (user) => {
      const [readable, writable] = await api.streams(user);
      await Promise.all([taste(readable), streamOf("a").pipeTo(writable)]);
    },
    (user) => {
      const controller = new AbortController();
      return api.listen(user, controller.signal, () => controller.abort());
    },
    async (user) => {
      let count = 0;
      for await (const _ of api.items(user)) if (++count === 3) break;
    },
    async (user) => textOf((await api.fetch("http://a.test/", { headers: { user } })).body),
  ];
  const random = new Random(13);
  const visit = async (user) => {
    for (let step = 0; step < 4; step++) {
      await random.pick(actions)(user);
      expect(store.getStore()).toBe(user);
    }
  };
  await Promise.all(Array.from({ length: 60 }, (_, index) => store.run(`user ${index}`, visit, `user ${index}`)));
  if (server) {
    for (const user of ["first", "second"]) store.run(user, () => onBroken(api, () => look("onBroken", user)));
    await server.close();
  }
  await eventually(() => expect(kinds.size).toBe(server ? 15 : 13));
  api[Symbol.dispose]();
  store.disable();
  expect(strays).toEqual([]);
});

test("a registered type is decoded in a context of its own, in results and in errors", async () => {
  class Note {}
  const seen = [];
  const decode = () => {
    seen.push(store.getStore());
    store.enterWith("a decoder");
    return new Note();
  };
  const types = [{ name: "Note", version: 1, is: (value) => value instanceof Note, encode: () => 0, decode }];
  const fail = () => Promise.reject(Object.assign(new Error("no"), { note: new Note() }));
  using api = store.run("the founder", () => bind({ note: () => new Note(), fail }, { types }));
  await store.run("a user", () => Promise.allSettled([api.note(), api.fail(), api.note(), api.fail()]));
  store.disable();
  expect(seen).toEqual(Array(4).fill(undefined));
});

test("the function that opens a transport sees the env of the call that needed it", async () => {
  using api = connectOver(() => {
    const { near, far } = wires();
    serveOver(far, { stage: (_, given) => given.STAGE }, { env: { STAGE: env.STAGE } });
    return near;
  });
  expect(await withEnv({ STAGE: "test" }, () => api.stage(null))).toBe("test");
});
