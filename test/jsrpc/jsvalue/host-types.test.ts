import { File } from "node:buffer";
import { openAsBlob, readFileSync } from "node:fs";
import fc from "fast-check";
import * as undici from "undici";
import { describe, expect, test } from "vitest";
import { writeBlob } from "../../../src/features/http/values/blob.js";
import { decodeValue, encodeValue } from "../../../src/jsrpc/jsvalue/codec.js";
import { serialize } from "../../../src/presets/serialize.js";
import { hex, unhex } from "../../clone/support.js";
import { enhanced, legacy, passThrough, send } from "./value-support.js";

const url = "http://a.test/p";

describe.each([
  ["the runtime", globalThis],
  ["a separate undici", undici],
])("from %s", (_, library) => {
  test("Headers arrive mutable, with each cookie apart", () => {
    const sent = new library.Headers([
      ["Set-Cookie", "1"],
      ["Set-Cookie", "2"],
      ["X-Own", "é"],
    ]);
    const headers = send(sent);
    headers.set("accept", "a");
    expect(headers).toBeInstanceOf(Headers);
    expect([...headers]).toEqual([["accept", "a"], ...sent]);
  });

  test("a Request keeps its parts, also when it is sent on", async () => {
    const init = { method: "PUT", body: "hi", redirect: "manual", cache: "no-store", headers: { a: "b" } };
    const request = send(send(Object.assign(new library.Request(url, init), { cf: { colo: "AMS" } })));
    expect(request).toBeInstanceOf(Request);
    expect(request).toMatchObject({ url, method: "PUT", redirect: "manual", cache: "no-store" });
    expect([request.cf, request.headers.get("a"), await request.text()]).toEqual([{ colo: "AMS" }, "b", "hi"]);
  });

  test("a Request sends a signal only if it was given one", () => {
    const externals = passThrough();
    encodeValue(new library.Request(url), enhanced, externals);
    expect(externals.queue).toEqual([]);
    const controller = new AbortController();
    const original = new library.Request(url, { signal: controller.signal });
    const request = send(original);
    controller.abort("stop");
    expect([original.signal.reason, request.signal.reason]).toEqual(["stop", "stop"]);
  });

  test("a Response keeps its parts, also when it is sent on", async () => {
    const original = new library.Response("hi", { status: 201, statusText: "Made" });
    const response = send(send(Object.assign(original, { encodeBody: "manual" })));
    expect(response).toBeInstanceOf(Response);
    expect([response.status, response.statusText, response.encodeBody]).toEqual([201, "Made", "manual"]);
    expect(await response.text()).toBe("hi");
  });

  test("Response.error() and a status without a body survive", () => {
    expect(send(library.Response.error())).toMatchObject({ status: 0, type: "error" });
    expect(send(new library.Response(null, { status: 304 }))).toMatchObject({ status: 304, body: null });
  });

  test("a used or locked body is refused", async () => {
    const used = new library.Response("hi");
    await used.text();
    const locked = new library.Request(url, { method: "POST", body: "hi" });
    locked.body.getReader();
    expect(() => send({ used })).toThrow(/Response has been used.*value\.used/);
    expect(() => send(locked)).toThrow("Request has been used or is being read");
  });
});

test("a Worker's header value beyond Latin-1 goes back as the same bytes", () => {
  const bytes = `ff0f5c0403012c06${hex(Buffer.from("日本"))}`;
  expect(hex(encodeValue(decodeValue(unhex(bytes), enhanced), enhanced))).toBe(bytes);
});

test("any Latin-1 header value survives", () => {
  const values = fc.array(fc.constantFrom(..."aé\xc3\xa9\xe2\x82\xac\xef\xbf\xbd\xff")).map((units) => units.join(""));
  const check = (a) => send(new Headers({ a })).get("a") === a;
  fc.assert(fc.property(values, check), { seed: 4, numRuns: 1000 });
});

test("more headers than workerd accepts fail at the sender", () => {
  const headers = new Headers(Array.from({ length: 1025 }, (_, index) => [`h${index}`, ""]));
  expect(() => send(headers)).toThrow("limit of 1024");
});

test.each([
  ["File", new File(["x"], "x")],
  ["FormData", new FormData()],
  ["URLSearchParams", new URLSearchParams()],
])("a %s is refused by name", (name, value) => {
  expect(() => send(value)).toThrow(`Could not serialize object of type "${name}".`);
});

test.each([
  ["5c10", '"Socket"'],
  ["5c0d", '"R2 bucket"'],
  ["5c63", "type 99"],
  ["5c06 6100400000 6f7b00", "not a stream"],
  ["5c06 30 30", "no options"],
  ["5c0403 01 7f 00", "unknown header id"],
])("the host object %s fails, saying %s", (bytes, message) => {
  expect(() => decodeValue(unhex(`ff0f${bytes}`), enhanced)).toThrow(message);
});

test("Responses that all refer to the same large Headers are refused before they fill memory", () => {
  const headers = hex(encodeValue(new Headers({ a: "a".repeat(1 << 20) }), enhanced)).slice(4);
  const response = "5c06 30 6f 220768656164657273 5e01 7b01";
  expect(() => decodeValue(unhex(`ff0f 27 ${headers} ${response.repeat(40)} 2c29`), enhanced)).toThrow("maxValueBytes");
});

describe("Blobs", () => {
  test("one in memory is encoded at once, whatever its parts", async () => {
    const blob = new Blob(["ab", Uint8Array.of(99), new Blob([]), new Blob(["de"])]).slice(1, 4, "text/plain");
    const [copy, empty] = send([blob, new Blob([])]);
    expect([copy.type, await copy.text(), empty.size]).toEqual(["text/plain", "bcd", 0]);
  });

  test("those backed by a file are filled in afterwards", async () => {
    const blobs = [await openAsBlob("LICENSE"), (await openAsBlob("LICENSE")).slice(0, 3)];
    const gaps = [];
    const write = (blob, out) => writeBlob(blob, out, { fillLater: (fill) => gaps.push(fill) }) ?? true;
    const bytes = encodeValue(blobs, enhanced, { write });
    expect(gaps).toHaveLength(2);
    for (const fill of gaps) await fill(bytes);
    const text = readFileSync("LICENSE", "utf8");
    expect(await Promise.all(decodeValue(bytes, enhanced).map((blob) => blob.text()))).toEqual([
      text,
      text.slice(0, 3),
    ]);
  });

  test("serialize() says what to do with one that it cannot read at once", async () => {
    const blob = await openAsBlob("LICENSE");
    expect(() => serialize(blob)).toThrow("arrayBuffer()");
  });

  test("one over the size limit fails before it is read", async () => {
    const blob = await openAsBlob("LICENSE");
    expect(() => send(blob, { ...enhanced, limits: { ...enhanced.limits, maxValueBytes: 99 } })).toThrow(
      "maxValueBytes",
    );
  });
});

describe("errors as values", () => {
  test("an error may refer to itself", () => {
    const error = new Error("loop");
    error.cause = { error };
    for (const settings of [enhanced, legacy]) {
      const copy = send(error, settings);
      expect(copy.cause.error).toBe(copy);
    }
  });

  test("a __proto__ property does not change an error's type", () => {
    const error = Object.defineProperty(new TypeError("t"), "__proto__", { value: {}, enumerable: true });
    expect(send(error)).toBeInstanceOf(TypeError);
  });

  test.each([
    ["an enhanced error", enhanced, new RangeError("m")],
    ["a legacy error", legacy, new RangeError("m")],
    ["a DOMException", enhanced, new DOMException("m", "AbortError")],
  ])("the stack of %s stays home unless it is asked for", (_, settings, error) => {
    Object.defineProperty(error, "stack", { value: "secret", enumerable: true });
    expect(Buffer.from(encodeValue(error, settings)).includes("secret")).toBe(false);
    expect(send(error, settings).stack).toMatch(new RegExp(`^${error.name}: m\n +at `));
    expect(send(error, { ...settings, sendStacks: true }).stack).toBe("secret");
  });

  test("either form is read under either setting", () => {
    const error = Object.assign(new TypeError("t"), { code: 1 });
    expect(decodeValue(encodeValue(error, enhanced), legacy).code).toBe(1);
    expect(decodeValue(encodeValue(error, legacy), enhanced)).toEqual(new TypeError("t"));
  });
});
