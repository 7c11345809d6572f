import assert from "node:assert/strict";
import { refilling } from "../handlers.js";
import { bytes, failure, KiB, MiB, source, streamOf, verify } from "../helpers.js";

const at = (route, query) => `http://a.test/${route}?${new URLSearchParams(query)}`;
const json = async (response) => (await response).json();
const post = (body) => ({ method: "POST", body, headers: { "x-a": "1" } });
const gist = ({ method, headers, body }) => [method, headers["x-a"], body];

/** Standard Headers hold only Latin-1, so outside workerd other text shows as its bytes. */
const shownTo = ({ runtime }, text) =>
  runtime === "workerd" || !/[\u0100-\uffff]/.test(text) ? text : String.fromCharCode(...bytes(text));

export const fetching = {
  async "fetch takes a Request as its second argument"(svc) {
    const seen = await json(svc.fetch("http://a.test/new", new Request("http://b.test/old", post("hi"))));
    assert.deepEqual([seen.pathname, ...gist(seen)], ["/new", "POST", "1", "hi"]);
  },

  async "fetch takes null, or undefined members, as no init"(svc) {
    assert.equal((await json(svc.fetch("http://a.test/", null))).method, "GET");
    const init = { method: undefined, headers: undefined, body: undefined };
    assert.deepEqual(gist(await json(svc.fetch(new Request("http://a.test/", post("hi")), init))), ["POST", "1", "hi"]);
  },

  async "an init replaces the parts of a Request that it names"(svc) {
    const seen = await json(svc.fetch(new Request("http://a.test/", post("hi")), { method: "patch", body: null }));
    assert.deepEqual(gist(seen), ["PATCH", "1", ""]);
  },

  async "fetch refuses a body on GET, and a body that was used"(svc) {
    assert.equal((await failure(svc.fetch("http://a.test/", { body: "hi" }))).name, "TypeError");
    const request = new Request("http://a.test/", post("hi"));
    await json(svc.fetch(request));
    assert.equal((await failure(svc.fetch(request))).name, "TypeError");
  },

  async "a body that is not a stream is sent with its length"(svc) {
    for (const body of ["é!", bytes("é!"), new Blob(["é!"]), new URLSearchParams("a=b")]) {
      assert.equal((await json(svc.fetch("http://a.test/", post(body)))).headers["content-length"], "3");
    }
  },

  async "a redirect gets the body again, unless that was a stream"(svc) {
    const moved = at("redirect", { status: 307, location: at("redirect", { status: 308, location: "/done" }) });
    for (const body of ["hi", bytes("hi"), new Blob(["hi"])]) {
      assert.deepEqual(gist(await json(svc.fetch(moved, post(body)))), ["POST", "1", "hi"]);
      assert.deepEqual(gist(await json(svc.fetch(new Request(moved, post(body))))), ["POST", "1", "hi"]);
      assert.deepEqual(gist(await json(svc.fetch(moved, new Request(moved, post(body))))), ["POST", "1", "hi"]);
    }
    const streamed = new Request(moved, { ...post(streamOf("hi")), duplex: "half" });
    assert.equal((await failure(svc.fetch(streamed))).name, "TypeError");
  },

  async "a redirect gets the body as it was when fetch was called"(svc) {
    const [array, query, form] = [bytes("a=1"), new URLSearchParams("a=1"), new FormData()];
    form.set("a", "kept");
    const moved = at("redirect", { status: 307, location: "/done" });
    const seen = Promise.all([array, query, form].map((body) => json(svc.fetch(moved, post(body)))));
    array.fill(120);
    for (const fields of [query, form]) fields.set("a", "changed");
    const bodies = (await seen).map(({ body }) => body);
    assert.deepEqual(bodies.slice(0, 2), ["a=1", "a=1"]);
    assert.match(bodies[2], /kept/);
  },

  async "a clone of a response has its URL"(svc) {
    const response = await svc.fetch(at("redirect", { status: 302, location: "/text" }));
    const clone = response.clone();
    assert.deepEqual([clone.url, clone.redirected, clone.webSocket], ["http://a.test/text", true, null]);
    assert.deepEqual(await Promise.all([response.text(), clone.text()]), ["text", "text"]);
  },

  async "a body's source may fill one buffer again and again"(svc) {
    const alphabet = "abcdefghijklmnopqrstuvwxyz";
    assert.equal((await json(svc.fetch("http://a.test/", post(refilling())))).body, alphabet);
    for (const headers of [{}, { "content-encoding": "gzip" }]) {
      assert.equal(await (await svc.fetch(at("refilled", headers))).text(), alphabet);
    }
  },

  async "a compressed response can be read into the reader's own buffer"(svc) {
    const reader = (await svc.fetch(at("text", { "content-encoding": "gzip" }))).body.getReader({ mode: "byob" });
    const read = () => reader.read(new Uint8Array(1));
    const got = [];
    for (let next = await read(); !next.done; next = await read()) got.push(...next.value);
    assert.equal(String.fromCharCode(...got), "text");
  },

  async "a form that is redirected still has the boundary that its header names"(svc) {
    const body = new FormData();
    body.set("name", "Ada");
    const [moved, init] = [at("redirect", { status: 307, location: "/done" }), { method: "POST", body }];
    for (const seen of [await json(svc.fetch(moved, init)), await json(svc.fetch(new Request(moved, init)))]) {
      const headers = { "content-type": seen.headers["content-type"] };
      assert.equal((await new Response(seen.body, { headers }).formData()).get("name"), "Ada");
    }
  },

  async "a redirect turns POST into GET, and only 303 does so to PUT"(svc) {
    const methodAfter = async (method, status) =>
      (await json(svc.fetch(at("redirect", { status, location: "/done" }), { method, body: "hi" }))).method;
    assert.equal(await methodAfter("POST", 302), "GET");
    assert.equal(await methodAfter("PUT", 302), "PUT");
    assert.equal(await methodAfter("PUT", 303), "GET");
  },

  async "a Location that is not ASCII leads to its UTF-8, and a malformed one rejects"(svc, { callee }) {
    for (const location of ["/café", "/茶"]) {
      const response = await svc.fetch(at("redirect", { status: 302, location: shownTo(callee, location) }));
      assert.equal(response.url, `http://a.test${encodeURI(location)}`);
      assert.equal((await response.json()).pathname, encodeURI(location));
    }
    assert.equal((await failure(svc.fetch(at("redirect", { status: 302, location: "http://[" })))).name, "TypeError");
  },

  async "headers that are not ASCII keep their text both ways"(svc, { caller, callee }) {
    for (const text of ["café", "Ã©", "茶 ☕"]) {
      const { headers } = await json(svc.fetch("http://a.test/", { headers: { "x-a": shownTo(caller, text) } }));
      assert.equal(headers["x-a"], shownTo(callee, text));
      const response = await svc.fetch(at("text", { "content-disposition": shownTo(callee, text) }));
      assert.equal(response.headers.get("content-disposition"), shownTo(caller, text));
      await response.text();
    }
  },

  async "a status text that is not ASCII costs no response"(svc, { caller, callee }) {
    for (const text of ["Café", "Can’t"]) {
      const response = await svc.fetch(at("text", { statusText: shownTo(callee, text) }));
      assert.deepEqual([response.status, await response.text()], [200, "text"]);
      const value = await svc.responseWith({ statusText: shownTo(callee, text) });
      assert.equal(value.statusText, shownTo(caller, text));
    }
  },

  async "a response without a status text gets the usual one, and has no WebSocket"(svc) {
    const { statusText, webSocket } = await svc.fetch(at("status", { status: 404 }));
    assert.deepEqual([statusText, webSocket], ["Not Found", null]);
  },

  async "a Trailer header costs neither a request nor a response"(svc) {
    for (const init of [{}, { method: "POST", body: "hi" }]) {
      const response = await svc.fetch(at("text", { trailer: "x-sum" }), { ...init, headers: { trailer: "x-sum" } });
      assert.deepEqual([response.status, await response.text()], [200, "text"]);
    }
  },

  async "Content-Length on a response without a body holds nothing up"(svc) {
    for (const status of [204, 205, 304, 200]) {
      const response = await svc.fetch(at("status", { status, "content-length": 5 }));
      assert.deepEqual([response.status, await response.text()], [status, ""]);
    }
  },

  async "a fetch streams both bodies"(svc) {
    const response = await svc.fetch(at("echo"), post(source({ size: 2 * MiB }).stream));
    assert.equal(await verify(response.body), 2 * MiB);
  },

  async "an answer that comes during the upload arrives"(svc) {
    const response = await svc.fetch(at("early"), post(new Uint8Array(32 * KiB)));
    assert.deepEqual([response.status, await response.text()], [413, "too large"]);
  },

  async "a response body that fails part way never passes for a whole one"(svc) {
    await failure(svc.fetch(at("failing")).then((response) => response.text()));
  },
};
