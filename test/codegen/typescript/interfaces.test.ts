import { expect, test } from "vitest";
import { types } from "../../../src/capnp/capability/runtime.js";
import { fixture, generate } from "./support.js";

const { Cell, Counter, Factory, Label, Named } = await generate({ "s.capnp": fixture("services.capnp") }).load("s.ts");

function counter(name: string, disposed: string[] = []) {
  let total = 0;
  return Counter.serve({
    name: () => ({ name }),
    add({ amount }) {
      total += amount;
      return { total };
    },
    [Symbol.dispose]: () => disposed.push(name),
  });
}

function cell(initial?: unknown) {
  let held = initial;
  return {
    get: () => ({ value: held }),
    set({ value }) {
      held = value;
    },
    swap: ({ other }) => ({ other, value: held }),
    twin: () => ({ cell: Cell.serve(types.text, cell(held)) }),
  };
}

test("a client has its own and its inherited methods, and params keep their defaults", async () => {
  using client = counter("first");
  expect([await client.add(), await client.add({ amount: 5 })]).toEqual([{ total: 1 }, { total: 6 }]);
  expect([await client.name(), await client.$as(Named).name()]).toEqual([{ name: "first" }, { name: "first" }]);
  expect(Counter.methods.name).toMatchObject({ interfaceId: Named.interfaceId, methodId: 0 });
});

test("a pipeline leads through structs, groups and generic parameters, and its call owns the clients", async () => {
  const disposed: string[] = [];
  using factory = Factory.serve({
    kit: async () => ({
      kit: { tools: { counter: counter("near", disposed) }, spare: { tools: { counter: counter("far", disposed) } } },
      anything: counter("any", disposed),
      boxed: { content: counter("boxed", disposed) },
    }),
  });
  {
    using pending = factory.kit();
    const { kit, anything, boxed } = pending.pipeline;
    const clients = [kit.tools.counter, kit.spare.tools.counter, anything.$as(Counter), boxed.content];
    const names = await Promise.all(clients.map((client) => client.name()));
    expect(names.map(({ name }) => name)).toEqual(["near", "far", "any", "boxed"]);
    expect("extra" in kit).toBe(false);
    expect(disposed).toEqual([]);
  }
  await expect.poll(() => disposed.toSorted()).toEqual(["any", "boxed", "far", "near"]);
});

test("a list carries clients, and null ones", async () => {
  using factory = Factory.serve({ all: () => ({ counters: [undefined, counter("listed")] }) });
  using pending = factory.all();
  const { counters } = await pending;
  expect([counters[0], await counters[1].name()]).toEqual([undefined, { name: "listed" }]);
});

test("a method is plain exactly when its results cannot hold a capability", () => {
  const kinds = Object.values(Factory.methods).map(({ name, kind }) => `${name} ${kind}`);
  expect(kinds).toEqual([
    "kit pipelined",
    "all pipelined",
    "label plain",
    "echo pipelined",
    "feed stream",
    "size plain",
  ]);
});

test("streamed calls arrive before the call that follows them", async () => {
  let bytes = 0;
  using factory = Factory.serve({
    async feed({ chunk }) {
      await null;
      bytes += chunk.length;
    },
    size: () => ({ bytes }),
  });
  for (const length of [1, 20, 300]) await factory.feed({ chunk: new Uint8Array(length) });
  expect(await factory.size()).toEqual({ bytes: 321 });
});

test("a generic interface keeps its codecs through dup, pipelines, results and casts", async () => {
  using client = Cell.serve(types.text, cell());
  using copy = client.dup();
  await copy.set({ value: "kept" });
  using pending = client.twin();
  for (const each of [pending.pipeline.cell, (await pending).cell, client.$as(Cell.of(types.text))]) {
    expect(await each.get()).toEqual({ value: "kept" });
  }
});

test("a generic method takes its codecs from the caller, and an inherited one its arguments", async () => {
  using label = Label.serve(cell("label"));
  const other = Uint8Array.of(1, 2);
  expect(await label.swap(types.data, { other })).toEqual({ other, value: "label" });
  using factory = Factory.serve({ echo: (box) => box });
  expect(await factory.echo(types.text, { content: "back" })).toEqual({ content: "back" });
});

test("a server given where a client belongs fails the call with the remedy", async () => {
  using factory = Factory.serve({ all: () => ({ counters: [{ add() {} }] }) });
  await expect(Promise.resolve(factory.all())).rejects.toThrow("wrap it with serve()");
});
