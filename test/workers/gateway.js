// A Worker that serves the same methods as each kind of target, by the first part of the path.
import { DurableObject, RpcStub, RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
import { stats } from "capnp-jsrpc";
import { acceptRpc } from "capnp-jsrpc/workers";

const disposals = new Map();
const noteDisposal = (name) => disposals.set(name, (disposals.get(name) ?? 0) + 1);
const accepted = [];
const warnings = [];

class Counter extends RpcTarget {
  #count = 0;
  #name;

  constructor(name) {
    super();
    this.#name = name;
  }
  increment() {
    return ++this.#count;
  }
  get value() {
    return this.#count;
  }
  counter(name) {
    return new Counter(name);
  }
  [Symbol.dispose]() {
    noteDisposal(this.#name);
  }
}

/** Reads, then writes. Only a Durable Object's input gate keeps two of these apart. */
async function bump(storage) {
  const count = ((await storage.get("count")) ?? 0) + 1;
  await storage.put("count", count);
  return count;
}

class Tally extends RpcTarget {
  constructor(storage) {
    super();
    this.storage = storage;
  }
  bump() {
    return bump(this.storage);
  }
}

const withMethods = (Base) =>
  class extends Base {
    secret = "own";

    add(a, b) {
      return a + b;
    }
    get answer() {
      return 42;
    }
    echo(value) {
      return value;
    }
    counter(name) {
      return new Counter(name);
    }
    nested(name) {
      const map = new Map([["stub", new RpcStub(new Counter(name))]]);
      return { other: new Counter(""), list: [new Counter(name)], map };
    }
    async callBack(callback, ...values) {
      return { native: callback instanceof RpcStub, result: await callback(...values) };
    }
    async read(target) {
      return [await target.value, await target.tree.leaf()];
    }
    disposals(name) {
      return disposals.get(name) ?? 0;
    }
    lease(name) {
      return { name, [Symbol.dispose]: () => noteDisposal(name) };
    }
    bytes(count) {
      return new Uint8Array(count);
    }
    hang() {
      return scheduler.wait(60_000);
    }
    aborted(signal) {
      return signal.aborted;
    }
    ignore() {}
    #state = { count: 0 };
    count() {
      this.#state.count++;
      return this.#state;
    }
    async countLater() {
      return this.count();
    }
    async collect() {
      for (let round = 0; round < 10; round++) {
        this.garbage = new ArrayBuffer(20 << 20);
        await scheduler.wait(1);
      }
    }
  };

export class Api extends withMethods(WorkerEntrypoint) {
  get props() {
    return this.ctx.props;
  }
  natives(name) {
    const { API, ROOMS } = this.env;
    return [{ binding: API, room: ROOMS.getByName(name), promise: API.counter(name), property: API.add }];
  }
  viaExports() {
    return this.ctx.exports.Api.add(1, 2);
  }
  loopback() {
    return this.ctx.exports.Api;
  }
  passOn(method, ...values) {
    return this.env.API[method](...values);
  }
  later(name) {
    this.ctx.waitUntil(scheduler.wait(200).then(() => noteDisposal(name)));
  }
  fetch(request) {
    return new Response(request.body ?? request.url, { headers: { length: request.headers.get("content-length") } });
  }
}

export class Room extends withMethods(DurableObject) {
  #listeners = [];

  bump() {
    return bump(this.ctx.storage);
  }
  async tally() {
    await scheduler.wait(1);
    return new Tally(this.ctx.storage);
  }
  listen(listener) {
    this.#listeners.push(listener.dup());
  }
  tell(value) {
    return Promise.all(this.#listeners.map((listener) => listener(value)));
  }
  crash() {
    this.ctx.abort("crashed");
  }
  fetch(request) {
    return accept(request, request.url.includes("/tally/") ? new Tally(this.ctx.storage) : this);
  }
}

class Root extends withMethods(RpcTarget) {}

const AUTHORIZERS = {
  token: ({ headers }) => headers.get("authorization") === "Bearer ada" && { props: { user: "ada" } },
  brief: () => ({ expiresAt: Date.now() + 500 }),
  revoked() {
    const controller = new AbortController();
    setTimeout(() => controller.abort(new Error("logged out")), 500);
    return { signal: controller.signal };
  },
  targeted: () => ({ target: new Root() }),
  faulty: () => Promise.reject(new Error("no database")),
};

/** The query may hold `options` as JSON, and the name of an `authorize`. */
async function accept(request, target) {
  const query = new URL(request.url).searchParams;
  const response = await acceptRpc(request, target, {
    authorize: AUTHORIZERS[query.get("authorize")],
    onWarning: (warning) => warnings.push(warning.message),
    ...JSON.parse(query.get("options")),
  });
  if (response.status === 101) accepted.push(response);
  // workerd sends Upgrade only with a 101.
  else response.headers.set("x-upgrade", response.headers.get("upgrade"));
  return response;
}

function report() {
  const tables = { connections: 0, questions: 0, answers: 0, imports: 0, exports: 0 };
  for (const each of accepted.map(stats)) for (const name in tables) tables[name] += each[name];
  return Response.json({ tables, disposals: Object.fromEntries(disposals), warnings: warnings.splice(0) });
}

export default {
  async fetch(request, env, ctx) {
    const [, kind, name = "one"] = new URL(request.url).pathname.split("/");
    if (kind === "report") return report();
    if (kind === "object" || kind === "tally") return env.ROOMS.getByName(name).fetch(request);
    if (kind === "own-stub") {
      using stub = new RpcStub(new Counter(name));
      return await accept(request, stub).catch((error) => new Response(String(error)));
    }
    const targets = {
      class: () => Api,
      target: () => new Root(),
      stub: () => new RpcStub(new Root()),
      binding: () => env.API,
      loopback: () => ctx.exports.Api,
      "object-stub": () => env.ROOMS.getByName(name),
      counter: () => new Counter(name),
      "target-class": () => Root,
      "object-class": () => Room,
      namespace: () => env.ROOMS,
      nothing: () => env.MISSING,
    };
    return accept(request, targets[kind]()).catch((error) => new Response(String(error), { status: 500 }));
  },
};
