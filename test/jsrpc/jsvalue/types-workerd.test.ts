import { connect } from "capnp-jsrpc/node";
import { afterAll, describe, expect, test } from "vitest";
import { startWorkerd } from "../../../src/launcher/workerd.js";
import { structure } from "../../clone/support.js";
import { current, optionsFor, sink } from "../../support/releases.js";
import { Box, Declined, Link, lookAlikes, Money, tagged, types } from "./registered-types.js";

const worker = `
  import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";
  export class Shelf extends DurableObject {
    async keep(value) {
      await this.ctx.storage.put("value", value);
      return this.ctx.storage.get("value", { noCache: true });
    }
  }
  export class Stock extends WorkerEntrypoint {
    echo(value) { return value; }
    store(value) { return this.env.SHELF.getByName("a").keep(value); }
    show(value) { return JSON.stringify(value); }
    parse(text) { return JSON.parse(text); }
    callInside({ data }) { return data(); }
    relay(callback) { return callback(); }
    caught(callback) { return callback().catch((error) => [error instanceof Error, error.name, error.message]); }
  }
  export default { fetch: () => new Response() };`;

describe.each([sink, current])("a stock Worker of the $name release", async (release) => {
  const workerd = await startWorkerd({
    ...optionsFor(release),
    modules: { "worker.js": worker },
    entrypoints: ["Stock"],
    durableObjects: { SHELF: "Shelf" },
  });
  const stock = connect(workerd.addresses.Stock, { types });
  const untyped = connect(workerd.addresses.Stock);
  afterAll(async () => {
    for (const binding of [stock, untyped]) binding[Symbol.dispose]();
    await workerd.stop();
  });

  test("sees a registered type as plain data, and the stubs in it as stubs", async () => {
    expect(JSON.parse(await stock.show(new Money(5)))).toEqual(tagged);
    expect(await stock.callInside(new Box(() => "called"))).toBe("called");
  });

  test.each(["echo", "store"])("gives it back with its identity and cycles, and data as data: %s", async (method) => {
    const link = Object.assign(new Link(), { price: new Money(5) });
    link.self = link;
    const [copy, price, data] = await stock[method]([link, link.price, lookAlikes]);
    expect([copy.constructor, copy.self === copy, copy.price === price, price.cents]).toEqual([Link, true, true, 5]);
    expect(structure(data)).toEqual(structure(lookAlikes));
  });

  test("may keep it as JSON, in any order of keys", async () => {
    const [price, empty, data] = await stock.parse(await stock.show([new Money(5), new Box(undefined), tagged]));
    expect([price.cents, empty.constructor, data]).toEqual([5, Box, tagged]);
    expect((await stock.parse('{ "data": 7, "version": 1, "$jsrpcType": "Money" }')).cents).toBe(7);
  });

  test("cannot have anything built that is not registered, and its own data may share the key", async () => {
    const sent = async (changes) => stock.parse(JSON.stringify({ ...tagged, ...changes }));
    await expect(sent({ $jsrpcType: "constructor" })).rejects.toThrow('"constructor" is not registered');
    await expect(sent({ version: 3 })).rejects.toThrow('Version 3 of the type "Money"');
    for (const changes of [{ $jsrpcType: 1 }, { version: "2" }, { note: 1 }]) {
      expect({ ...(await sent(changes)) }).toEqual({ ...tagged, ...changes });
    }
  });

  test("exchanges the tagged form unchanged with an end that has no types", async () => {
    expect(JSON.parse(await untyped.show(tagged))).toEqual(tagged);
    expect(structure(await untyped.echo(lookAlikes))).toEqual(structure(lookAlikes));
  });

  test("catches a registered error as an Error, and lets it pass as itself", async () => {
    const decline = () => Promise.reject(new Declined(new Money(5)));
    expect([...(await stock.caught(decline))]).toEqual([true, "Declined", "declined 5"]);
    const error = await stock.relay(decline).catch((caught) => caught);
    expect([error.constructor, error.amount.cents, error.remote]).toEqual([Declined, 5, true]);
    expect(workerd.stderr()).not.toMatch(/error:|warning:/);
  });
});
