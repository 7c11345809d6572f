import { RpcTarget, stats, WorkerEntrypoint } from "capnp-jsrpc";
import { serve } from "capnp-jsrpc/node";
import { afterAll, expect, test } from "vitest";
import { EMPTY_TABLES, startWorker } from "./support.js";

class Counter extends RpcTarget {
  #count = 0;
  increment() {
    return ++this.#count;
  }
  get value() {
    return this.#count;
  }
  get tree() {
    return { leaf: () => "leaf" };
  }
}

class Api extends WorkerEntrypoint {
  get user() {
    return this.ctx.props;
  }
  echo(value) {
    return value;
  }
  counter() {
    return new Counter();
  }
  async twice(counter) {
    await counter.increment();
    return counter.increment();
  }
  add(binding) {
    return binding.add(20, 22);
  }
}

const authorize = ({ headers }) => ({ props: headers.get("authorization") });
const server = await serve(Api, { webSocket: { path: "/rpc" }, authorize });
const worker = await startWorker(new URL("client.js", import.meta.url), {
  services: { NODE: server.address },
  extra: { bindings: ['(name = "NEIGHBOUR", service = (name = "main", entrypoint = "Neighbour"))'] },
});
afterAll(() => Promise.all([worker.stop(), server.close()]));

const run = async (script) => (await fetch(`${worker.http}/${script}`)).json();

test("each of many requests calls Node over a WebSocket of its own, with its headers", async () => {
  expect(await Promise.all(Array.from({ length: 10 }, () => run("plain")))).toEqual(Array(10).fill(["ada", "hi"]));
});

test("native targets, stubs and bindings go to Node as stubs", async () => {
  expect(await run("natives")).toEqual([2, 2, 4, 42]);
});

test("Node's stubs and the library's targets go into native calls", async () => {
  expect(await run("ours")).toEqual([2, [2, "leaf"], 2]);
});

test("nothing is left in Node's tables or workerd's log", async () => {
  await expect.poll(() => stats(server)).toEqual({ ...EMPTY_TABLES, connections: 0 });
  expect(worker.stderr()).toBe("");
});
