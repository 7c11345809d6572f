// A Worker that serves the same methods as each kind of target, by the first part of the path.
import { DurableObject, RpcStub, RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
import { acceptRpc } from "capnp-jsrpc/workers";

const disposals = new Map();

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
  [Symbol.dispose]() {
    disposals.set(this.#name, (disposals.get(this.#name) ?? 0) + 1);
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
      return {
        other: new Counter(""),
        list: [new Counter(name)],
        map: new Map([["stub", new RpcStub(new Counter(name))]]),
      };
    }
    async callBack(callback, ...values) {
      return { native: callback instanceof RpcStub, result: await callback(...values) };
    }
    disposals(name) {
      return disposals.get(name) ?? 0;
    }
  };

export class Api extends withMethods(WorkerEntrypoint) {}

export class Room extends withMethods(DurableObject) {
  fetch(request) {
    return acceptRpc(request, this);
  }
}

class Root extends withMethods(RpcTarget) {}

export default {
  fetch(request, env) {
    const [, kind, name = "one"] = new URL(request.url).pathname.split("/");
    if (kind === "object") return env.ROOMS.getByName(name).fetch(request);
    const targets = {
      class: () => Api,
      target: () => new Root(),
      binding: () => env.API,
      "object-stub": () => env.ROOMS.getByName(name),
    };
    return acceptRpc(request, targets[kind]());
  },
};
