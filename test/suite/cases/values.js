import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { bytes, failure, MiB, rejects, when } from "../helpers.js";
import { Point } from "../service.js";

async function survive(svc, ...values) {
  for (const value of values) assert.deepEqual(await svc.echo(value), value);
}

export const values = {
  async "two calls on a binding each return their sum"(svc) {
    assert.deepEqual([await svc.add(1, 2), await svc.add(3, 4)], [3, 7]);
  },
  async "the number of arguments is kept, with none and with trailing undefined"(svc) {
    assert.deepEqual(await svc.parameters(), []);
    assert.deepEqual(await svc.parameters(undefined, null, undefined), [undefined, null, undefined]);
  },
  async "undefined, null and booleans survive"(svc) {
    await survive(svc, undefined, null, true, false);
  },
  async "numbers survive at the edges of each encoding"(svc) {
    const edges = [0, -0, -1, 63, 64, 2 ** 30, 2 ** 31 - 1, 2 ** 31, -(2 ** 31), -(2 ** 31) - 1, 2 ** 32, 2 ** 53];
    await survive(svc, edges, [0.1, Number.MIN_VALUE, Number.MAX_VALUE, Number.NaN, Infinity, -Infinity], -0);
  },
  async "BigInts of any size and sign survive"(svc) {
    await survive(svc, [0n, -1n, 2n ** 63n, 2n ** 64n - 1n, 2n ** 64n, -(7n ** 300n)]);
  },
  async "Latin-1, UTF-16, lone surrogates and a leading BOM survive"(svc) {
    const latin1 = String.fromCharCode(...Array(256).keys());
    await survive(
      svc,
      "",
      latin1,
      ["€", "a€", "😀", "\ud800", "x\udc00", "\ufeffx"],
      latin1.repeat(500),
      "€".repeat(1e5),
    );
  },
  async "boxed primitives stay boxed"(svc) {
    await survive(svc, [Object(true), Object(false), Object(-0), Object("é€"), Object(5n)]);
  },
  async "dates and regular expressions survive"(svc) {
    await survive(svc, new Date(0), new Date(-8.64e15), [/a.b/dgimsy, /\p{L}€/u, /[a&&b]/v]);
  },
  async "objects keep the order of their keys, integer keys among them"(svc) {
    const value = { b: 1, 7: 2, a: { "": 3, "€": undefined }, 4294967295: 4, "-1": 5 };
    assert.deepEqual(Object.entries(await svc.echo(value)), Object.entries(value));
  },
  async "a __proto__ key stays an own property"(svc) {
    const result = await svc.echo(JSON.parse('{"__proto__":{"admin":true}}'));
    assert.equal(Object.getPrototypeOf(result), Object.prototype);
    assert.deepEqual(Object.entries(result), [["__proto__", { admin: true }]]);
  },
  async "getters are read once, and hidden and symbol keys stay behind"(svc) {
    let reads = 0;
    const value = Object.defineProperties(
      { [Symbol("key")]: 1 },
      { shown: { enumerable: true, get: () => ++reads }, hidden: { value: 2 } },
    );
    assert.deepEqual(await svc.echo(value), { shown: 1 });
    assert.equal(reads, 1);
  },
  async "arrays keep their holes and extra properties"(svc) {
    const sparse = Object.assign(new Array(100_000), { 5: "x", label: "sparse" });
    await survive(svc, [], new Array(3), Object.assign([1, 2], { 3: 4, label: "holey" }), sparse);
  },
  async "maps and sets keep their order and their object keys"(svc) {
    const map = new Map(Object.entries({ z: 1, a: 2 })).set({ key: 1 }, new Set([3, Number.NaN, "1"]));
    assert.deepEqual([...(await svc.echo(map))], [...map]);
  },
  async "cycles and shared references keep their identity, across arguments too"(svc) {
    const shared = { list: [] };
    shared.list.push(shared);
    const [first, second] = await svc.parameters(shared, { shared });
    assert.equal(first.list[0], first);
    assert.equal(second.shared, first);
  },
  async "references that follow host objects point to the right values"(svc) {
    const [shared, headers] = [{}, new Headers({ a: "1" })];
    const result = await svc.parameters(headers, new TypeError("t"), new Uint8Array(1), shared, shared, headers);
    assert.deepEqual(result[3], {});
    assert.equal(result[4], result[3]);
    assert.equal(result[5], result[0]);
  },
  async "a Map holding an invalid Date, a RegExp and itself survives"(svc) {
    const map = new Map(Object.entries({ date: new Date(Number.NaN), pattern: /x/g }));
    const result = await svc.echo(map.set("self", map));
    assert.equal(result.get("date").getTime(), Number.NaN);
    assert.deepEqual(result.get("pattern"), /x/g);
    assert.equal(result.get("self"), result);
  },
  async "arguments are copied at the moment of the call"(svc) {
    const value = { list: [1], data: new Uint8Array([1]) };
    const call = svc.echo(value);
    value.list.push(2);
    value.data[0] = 2;
    assert.deepEqual(await call, { list: [1], data: new Uint8Array([1]) });
  },
  async "buffers and every kind of view survive"(svc) {
    const { buffer } = Uint8Array.from({ length: 16 }, (_, index) => index);
    const integers = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array];
    const types = [...integers, Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView];
    const views = types.map((Type) => new Type(buffer.slice(0)));
    await survive(svc, buffer, new ArrayBuffer(0), views, new Uint8Array([1, 2, 3, 4]).subarray(1, 3));
  },
  async "views of one buffer still share it"(svc) {
    const buffer = new ArrayBuffer(8);
    const [whole, part] = await svc.parameters(new Uint8Array(buffer), new Uint16Array(buffer, 2, 2));
    part[0] = 0xffff;
    assert.deepEqual([...whole], [0, 0, 255, 255, 0, 0, 0, 0]);
  },
  async "a resizable buffer stays resizable, and a view keeps tracking its length"(svc) {
    const view = await svc.echo(new Uint8Array(new ArrayBuffer(2, { maxByteLength: 8 })));
    view.buffer.resize(6);
    assert.deepEqual([view.length, view.buffer.maxByteLength], [6, 8]);
  },
  async "a small Buffer arrives as a Uint8Array with nothing around it"(svc) {
    assert.deepEqual(await svc.describe(Buffer.from("hi")), { type: "Uint8Array", byteLength: 2, bufferLength: 2 });
  },
  "a Float16Array survives": when(
    ({ caller, callee }) => caller.float16 && callee.float16,
    (svc) => survive(svc, new Float16Array([1.5])),
  ),
  "a Float16Array sent to a runtime without it fails that call alone, by name": when(
    ({ caller, callee }) => caller.float16 !== callee.float16,
    async (svc, { caller }) => {
      const error = await failure(caller.float16 ? svc.echo(new Float16Array(1)) : svc.float16());
      assert.match(error.message, /Float16Array/);
      assert.equal(await svc.add(1, 1), 2);
    },
  ),

  async "Headers keep common names, other names and each Set-Cookie"(svc) {
    const headers = new Headers({ Accept: "a", "X-Own": "b", "WWW-Authenticate": "c", "X-Empty": "" });
    for (const cookie of ["a=1", "b=2"]) headers.append("Set-Cookie", cookie);
    const result = await svc.echo(headers);
    assert.ok(result instanceof Headers);
    assert.deepEqual([...result], [...headers]);
    assert.deepEqual(result.getSetCookie(), ["a=1", "b=2"]);
  },
  async "a Request keeps its method, URL, headers, redirect mode and body"(svc) {
    const init = { method: "POST", body: "hi", headers: { "X-Own": "b" }, redirect: "manual" };
    const result = await svc.echo(new Request("http://a.test/p?q=1", init));
    assert.ok(result instanceof Request);
    assert.deepEqual(
      [result.method, result.url, result.headers.get("X-Own"), result.redirect, await result.text()],
      ["POST", "http://a.test/p?q=1", "b", "manual", "hi"],
    );
  },
  async "a Request of defaults has no body"(svc) {
    const result = await svc.echo(new Request("http://a.test/"));
    assert.deepEqual([result.method, result.redirect, result.body, [...result.headers]], ["GET", "follow", null, []]);
  },
  async "a Response keeps its status, status text, headers and body"(svc) {
    const result = await svc.echo(new Response("hi", { status: 201, statusText: "Made", headers: { ETag: "x" } }));
    assert.ok(result instanceof Response);
    assert.deepEqual(
      [result.status, result.statusText, result.headers.get("ETag"), await result.text()],
      [201, "Made", "x", "hi"],
    );
  },
  async "a Response without a body arrives without one"(svc) {
    const result = await svc.echo(new Response(null, { status: 204 }));
    assert.deepEqual([result.status, result.body], [204, null]);
  },
  async "Response.error() survives"(svc) {
    const result = await svc.echo(Response.error());
    assert.deepEqual([result.status, result.type], [0, "error"]);
  },
  async "a Blob keeps its type and bytes"(svc) {
    const result = await svc.echo(new Blob(["h", bytes("é")], { type: "text/plain" }));
    assert.ok(result instanceof Blob);
    assert.deepEqual([result.type, await result.text()], ["text/plain", "hé"]);
  },

  async "values that cannot be cloned are refused with a DataCloneError"(svc) {
    const web = [new URL("http://a.test/"), new URLSearchParams("a=1"), new File(["x"], "x"), new FormData()];
    for (const value of [...web, Object.create(null), Promise.resolve(1), Symbol("s"), new WeakMap()]) {
      await rejects(svc.echo(value), "DataCloneError", /./);
    }
  },
  async "a pending call or a property is refused as an argument"(svc) {
    const sum = svc.add(1, 1);
    await rejects(svc.echo(sum), "DataCloneError", /RpcPromise/);
    await rejects(svc.echo(svc.answer), "DataCloneError", /RpcProperty|RpcPromise/);
    assert.equal(await sum, 2);
  },
  async "a class instance deep in an argument is refused by name, and the next call works"(svc) {
    await rejects(svc.echo({ shapes: [{ origin: new Point() }] }), "DataCloneError", /Point/);
    assert.equal(await svc.add(1, 1), 2);
  },
  async "the refusal of a class instance gives the path to it"(svc) {
    await rejects(svc.echo({ shapes: [{ origin: new Point() }] }), "DataCloneError", /shapes.*0.*origin/);
  },
  async "a class instance in a result fails the call by name"(svc) {
    await rejects(svc.unserializable(), "DataCloneError", /Point/);
  },
  async "31 MiB arrive, and 33 MiB fail with the size and the limit"(svc) {
    assert.equal((await svc.describe(new ArrayBuffer(31 * MiB))).byteLength, 31 * MiB);
    const error = await failure(svc.describe(new ArrayBuffer(33 * MiB)));
    assert.match(error.message, /32 ?MiB|33,?554,?432/);
    assert.match(error.message, /33(\.0+)? ?MiB|34,?603,?0\d\d/);
    assert.equal(error.remote, undefined);
  },
  async "the refusal of an oversized value advises a stream"(svc) {
    assert.match((await failure(svc.describe(new ArrayBuffer(33 * MiB)))).message, /stream/i);
  },
};
