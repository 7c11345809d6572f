import { AsyncLocalStorage } from "node:async_hooks";
import { bind, deserialize, RpcTarget, serialize, stats, WorkerEntrypoint } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { anyValue, structure, unhex, v8Read, v8Write } from "../../clone/support.js";
import { eventually } from "../../support/eventually.js";
import { Box, Declined, Link, lookAlikes, Money, money, tagged, typeFor, types } from "./registered-types.js";
import stored from "./stored-values.json" with { type: "json" };

const copy = (value, own = types) => deserialize(serialize(value, { types: own }), { types: own });
const failure = (call) => call.then(expect.unreachable, (error) => error);

class Api extends WorkerEntrypoint {
  echo(value) {
    return value;
  }
  /** Runs what the test gave as `env.run`. */
  run(...args) {
    return this.env.run(...args);
  }
}

/** A caller and a callee with options of their own. */
async function ends({ onTestFinished }, caller, callee, run = undefined) {
  const server = await serve(Api, { address: "127.0.0.1:0", env: { run }, ...callee });
  const api = connect(server.address, caller);
  onTestFinished(async () => {
    await eventually(() => expect(stats(api)).toMatchObject({ questions: 0, answers: 0, imports: 0, exports: 0 }));
    api[Symbol.dispose]();
    await server.close();
  });
  return api;
}

describe("a registered type", () => {
  test("is built wherever it is, once however often it is referred to", () => {
    const price = new Money(5);
    const error = Object.assign(new Error("m", { cause: price }), { price });
    const [first, map, set, box, errorCopy] = copy([
      price,
      new Map([[price, price]]),
      new Set([price]),
      new Box(new Box(price)),
      error,
    ]);
    expect([first.constructor, first.cents]).toEqual([Money, 5]);
    for (const again of [map.get(first), ...set, box.open().open(), errorCopy.cause, errorCopy.price])
      expect(again).toBe(first);
  });

  test("may hold any value, and leaves the values around it as they were", () => {
    const check = (value) => {
      const [before, box, after] = copy([value, new Box(value), value]);
      expect(structure([before, box.open(), after])).toEqual(structure(deserialize(serialize([value, value, value]))));
    };
    fc.assert(fc.property(anyValue, check), { seed: 1, numRuns: 100 });
  });

  test("may be a subclass of a built-in type, a view or a plain object, and may be decoded as a primitive", () => {
    class Tags extends Set {}
    const own = [
      typeFor(
        Tags,
        (tags) => [...tags],
        (list) => new Tags(list),
      ),
      typeFor(
        Buffer,
        (bytes) => bytes.toString("hex"),
        (text) => Buffer.from(text, "hex"),
      ),
      typeFor(URL, String, (text) => text),
      { name: "none", version: 0, is: (value) => value.none === true, encode() {}, decode() {} },
    ];
    const [bytes, url, none] = [Buffer.from("hi"), new URL("http://a.test/"), { none: true }];
    const values = [new Tags([1]), bytes, bytes, new Uint8Array(1)];
    expect(copy([...values, url, url, none, none], own)).toStrictEqual([
      ...values,
      url.href,
      url.href,
      undefined,
      undefined,
    ]);
  });

  test("nests as deeply as any other value", () => {
    let box = 1;
    for (let depth = 0; depth < 1000; depth++) box = new Box(box);
    expect(copy(box).open()).toBeInstanceOf(Box);
    expect(() => copy([box])).toThrow("maxValueDepth");
  });

  test("is read from an older version, and from the bytes that an earlier release stored", () => {
    const first = { ...money, version: 1, encode: ({ cents }) => cents };
    expect(deserialize(serialize(new Money(7), { types: [first] }), { types }).cents).toBe(7);
    const [price, again, data] = deserialize(unhex(stored.registeredType), { types });
    expect([price.constructor, price.cents, again === price, data]).toEqual([Money, 5, true, tagged]);
  });

  test("is refused by name where it is unknown or too new, and nothing is built", () => {
    const bytes = serialize({ price: new Money(5) }, { types });
    const decode = vi.fn();
    expect(() => deserialize(bytes)).toThrow('The type "Money" is not registered');
    expect(() => deserialize(bytes, { types: [{ ...money, name: "Cash", decode }] })).toThrow('"Money" is not');
    expect(() => deserialize(bytes, { types: [{ ...money, version: 1, decode }] })).toThrow(
      'Version 2 of the type "Money" is too new. The receiver has version 1',
    );
    expect(decode).not.toHaveBeenCalled();
  });

  test.each(["is", "encode", "decode"])("names itself when its %s() throws or is async", (step) => {
    const cause = new RangeError("no");
    const failing = (run) => () => copy({ price: new Money(5) }, [{ ...money, [step]: run }]);
    const message = expect.stringContaining(`${step}() of the type "Money" failed: no`);
    const fail = () => {
      throw cause;
    };
    expect(failing(fail)).toThrow(expect.objectContaining({ name: "DataCloneError", message, cause }));
    expect(failing(async () => fail())).toThrow("must be synchronous");
  });

  test("gives the path to what cannot travel in its data, and says when encode() has no end", () => {
    expect(() => copy({ box: new Box({ a: Symbol() }) })).toThrow("Found at value.box<Box>.a.");
    expect(() => copy(new Money(5), [{ ...money, encode: (value) => value }])).toThrow("returned the value itself");
    expect(() => copy(new Money(5), [{ ...money, encode: () => new Money(5) }])).toThrow(/maxValueDepth.*"Money"/);
  });

  test.each([
    [money, "must be an array"],
    [[Money], "needs a version"],
    [[{ ...money, name: "" }], "needs a name"],
    [[null], "needs a name"],
    [[money, money], "listed twice"],
    [[{ ...money, version: 1.5 }], "whole number"],
    [[{ ...money, decode: undefined }], "needs a function decode()"],
  ])("is checked when it is given: %#", (given, message) => {
    expect(() => serialize(1, { types: given })).toThrow(message);
    expect(() => bind(Api, { types: given })).toThrow(message);
  });

  test("the options of serialize() are checked, and map() may still call it", () => {
    expect(() => serialize(1, types)).toThrow("are { types }");
    expect([1, 2].map(serialize).map(deserialize)).toEqual([1, 2]);
  });
});

describe("a cycle through a registered type", () => {
  test("is closed through properties, arrays, Maps and Sets, wherever it is entered", () => {
    const [parent, child] = [new Link(), new Link()];
    Object.assign(parent, {
      self: parent,
      children: [child],
      ranks: new Map([
        [1, 0],
        [parent, child],
        [2, 0],
      ]),
    });
    Object.assign(child, { parent, seen: new Set([child, parent]), note: { parent } });
    for (const a of [copy(parent), copy(child).parent, copy(child.note).parent]) {
      const [b] = a.children;
      expect([a, b].map((link) => link.constructor)).toEqual([Link, Link]);
      for (const again of [a.self, b.parent, b.note.parent, [...b.seen][1], [...a.ranks.keys()][1]])
        expect(again).toBe(a);
      expect(a.ranks.get(a)).toBe(b);
      expect(b.seen.has(b)).toBe(true);
    }
  });

  test("is closed inside an object that a private field holds", () => {
    const list = [];
    list.push(new Box(list));
    const box = copy(list[0]);
    expect(box.open()[0]).toBe(box);
    const copying = [
      typeFor(
        Box,
        (value) => value.open(),
        (items) => new Box([...items]),
      ),
    ];
    const other = copy(list[0], copying);
    expect(other.open()[0]).toBe(other);
  });

  test("fails by name where a private or frozen field closes it, or decode() looks into it", () => {
    const link = new Link();
    link.box = new Box(link);
    expect(() => copy(link)).toThrow('the type "Box" is in a cycle that cannot be closed');
    link.box = link;
    const linkType = (decode) => [typeFor(Link, (value) => ({ ...value }), decode)];
    expect(() =>
      copy(
        link,
        linkType((data) => Object.freeze({ ...data })),
      ),
    ).toThrow(/"Link".*cannot be closed/);
    expect(() =>
      copy(
        link,
        linkType((data) => data.box.name),
      ),
    ).toThrow(/"Link" failed: A cycle/);
  });
});

describe("data that looks like the tagged form", () => {
  const options = [{ types }, {}];

  test("stays data between any two ends, and in storage", async (context) => {
    for (const from of options) {
      for (const to of options) {
        const seen = vi.fn((value) => value);
        const api = await ends(context, from, to, seen);
        expect(structure(await api.run(lookAlikes))).toEqual(structure(lookAlikes));
        expect(structure(seen.mock.calls[0][0])).toEqual(structure(lookAlikes));
        expect(structure(deserialize(serialize(lookAlikes, from), to))).toEqual(structure(lookAlikes));
      }
    }
  });

  test("stays data in bytes that were stored before there were types", () => {
    expect(deserialize(v8Write(lookAlikes), { types })).toEqual(lookAlikes);
  });

  test("is what V8 reads of a registered type", () => {
    expect(v8Read(serialize([new Money(5), lookAlikes], { types }))).toEqual([tagged, lookAlikes]);
  });

  test("stays data among the properties of a thrown error", async (context) => {
    const properties = { ...tagged, $jsrpcThrown: tagged };
    const api = await ends(context, { types }, { types }, () => Promise.reject(Object.assign(new Error(), properties)));
    expect({ ...(await failure(api.run())) }).toEqual({ ...properties, remote: true });
  });
});

describe("in a call, a registered type", () => {
  test("of plain data does not take the list of arguments, a Response's options or an error's properties", async (context) => {
    const is = (value) =>
      Array.isArray(value) ? value.length === 1 : value.constructor === Object && "status" in value;
    const own = { types: [{ name: "Plain", version: 1, is, encode: () => 0, decode: () => "taken" }] };
    const api = await ends(context, own, own);
    expect([await api.echo(5), await api.echo([5])]).toEqual([5, "taken"]);
    expect((await api.echo(new Response(null, { status: 404 }))).status).toBe(404);
    expect((await api.echo(Object.assign(new Error("no"), { status: 404 }))).status).toBe(404);
  });

  test("is an argument, a result and a callback's argument, even if it is frozen", async (context) => {
    const api = await ends(context, { types }, { types }, (price, tell) => tell(new Money(price.cents + 1)));
    const result = await api.run(new Money(5), (price) => new Money(price.cents * 2));
    expect([result.constructor, result.cents]).toEqual([Money, 12]);
  });

  test("holds stubs and streams, and its own disposer runs with the result's", async (context) => {
    const events = [];
    class Session extends Box {
      [Symbol.dispose]() {
        events.push("instance");
      }
    }
    class Target extends RpcTarget {
      ping() {
        return "pong";
      }
      [Symbol.dispose]() {
        events.push("target");
      }
    }
    const own = {
      types: [
        typeFor(
          Session,
          (session) => session.open(),
          (data) => new Session(data),
        ),
        ...types,
      ],
    };
    const api = await ends(context, own, own, (box) => new Session([new Target(), box.open()]));
    {
      using session = await api.run(new Box(new Response("streamed").body));
      const [target, stream] = session.open();
      expect([await target.ping(), await new Response(stream).text()]).toEqual(["pong", "streamed"]);
    }
    await eventually(() => expect(events).toEqual(["instance", "target"]));
  });

  test("fails only its own call where it is unknown, and what came with it is released", async (context) => {
    const cancel = vi.fn();
    const api = await ends(context, { types }, {});
    const error = await failure(api.echo([() => {}, new Money(5), new Box(new ReadableStream({ cancel }))]));
    expect([error.name, error.message]).toEqual([
      "DataCloneError",
      expect.stringContaining('"Money" is not registered'),
    ]);
    expect(await api.echo(1)).toBe(1);
    await eventually(() => expect(cancel).toHaveBeenCalledOnce());
  });

  test("gives up its streams when the result that it is in cannot be sent", async (context) => {
    const cancel = vi.fn();
    const api = await ends(context, {}, { types }, () => [Symbol(), new Box(new ReadableStream({ cancel }))]);
    expect((await failure(api.run())).name).toBe("DataCloneError");
    expect(cancel).toHaveBeenCalledOnce();
  });

  test.for([[[]], [["legacy_error_serialization"]]])(
    "is thrown as itself, with the flags %j",
    async ([compatibilityFlags], context) => {
      const options = { types, compatibilityFlags };
      const api = await ends(context, options, options, (thrown) => Promise.reject(thrown));
      const error = await failure(api.run(new Declined(new Money(5))));
      expect([error.constructor, error.amount.cents, error.remote]).toEqual([Declined, 5, true]);
      expect((await failure(api.run(new Money(6)))).cents).toBe(6);
    },
  );

  test("is built in the properties of a thrown error, beside one that cannot travel", async (context) => {
    const thrown = Object.assign(new Error("m", { cause: new Declined(new Money(5)) }), { retry() {} });
    const error = await failure((await ends(context, { types }, { types }, () => Promise.reject(thrown))).run());
    expect([error.message, error.cause.constructor, error.cause.amount.cents]).toEqual(["m", Declined, 5]);
  });

  test("is named when it is thrown at a caller that lacks it, along with what was thrown", async (context) => {
    const api = await ends(context, { types: [money] }, { types }, () => Promise.reject(new Declined(new Money(5))));
    const error = await failure(api.run());
    expect(error.message).toMatch(/"Declined" is not registered.*Declined: declined 5$/);
    expect([error.cause.message, error.remote]).toEqual(["Declined: declined 5", true]);
  });

  test("is the reason of an abort, a cancellation and the cause of a stream's failure", async (context) => {
    const reason = new Declined(new Money(5));
    const [controller, cancel] = [new AbortController(), vi.fn()];
    const api = await ends(context, { types }, { types }, async (signal, stream) => {
      await stream.cancel(reason);
      await eventually(() => expect(signal.aborted).toBe(true));
      return [signal.reason, new ReadableStream({ pull: (source) => source.error(reason) })];
    });
    const call = api.run(controller.signal, new ReadableStream({ cancel }));
    await eventually(() => expect(cancel).toHaveBeenCalled());
    controller.abort(reason);
    const [aborted, failing] = await call;
    const reasons = [cancel.mock.calls[0][0], aborted, (await failure(failing.getReader().read())).cause];
    expect(reasons.map((each) => each.amount.cents)).toEqual([5, 5, 5]);
  });

  test("is never decoded in the async context of whoever opened the connection", async (context) => {
    const user = new AsyncLocalStorage();
    const own = { types: [{ ...money, decode: () => new Money(user.getStore()) }] };
    const api = await ends(context, own, own, () => new Money(1));
    await user.run("first", async () => api.run());
    expect((await user.run("second", async () => api.run())).cents).toBeUndefined();
  });
});
