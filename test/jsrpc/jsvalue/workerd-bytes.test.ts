import { once } from "node:events";
import { createServer } from "node:net";
import { beforeAll, describe, expect, test } from "vitest";
import { COMMON_HEADER_NAMES } from "../../../src/features/http/values/header-names.js";
import { decodeValue, encodeValue } from "../../../src/jsrpc/jsvalue/codec.js";
import { startWorkerd } from "../../../src/launcher/workerd.js";
import { hex, unhex } from "../../clone/support.js";
import { eventually } from "../../support/eventually.js";
import { current, optionsFor } from "../../support/releases.js";
import { enhanced, legacy, passThrough } from "./value-support.js";

// Each of these runs both here and in a Worker.
const values = {
  "every common header": (names) => names.map((name) => new Headers([[name, "v"]])),
  "other headers": () => new Headers([["x-own", "é"]]),
  "a bare Request": () => new Request("http://a.test/"),
  "a full Request": () => {
    const init = { method: "POST", body: "hi", redirect: "manual", cf: { a: 1 }, cache: "no-store" };
    const request = new Request("http://a.test/", init);
    return request.cf ? request : Object.assign(request, { cf: init.cf });
  },
  "a bare Response": () => new Response(),
  "a full Response": () => {
    const options = { cf: { a: 1 }, encodeBody: "manual" };
    const response = new Response("hi", { status: 201, statusText: "Made", ...options });
    return response.cf ? response : Object.assign(response, options);
  },
  "Response.error()": () => Response.error(),
  "a Blob": () => new Blob(["hi"], { type: "text/plain" }),
  "a DOMException": () => Object.defineProperty(new DOMException("gone €", "AbortError"), "stack", { value: "s" }),
  "each standard error": () =>
    [Error, TypeError, RangeError, ReferenceError, SyntaxError, EvalError, URIError, WebAssembly.LinkError].map(
      (Type) => Object.assign(new Type("m"), { stack: "s" }),
    ),
  "an AggregateError": () => Object.assign(new AggregateError([1], "m"), { stack: "s" }),
  "a custom error": () => Object.assign(new Error("m", { cause: 1 }), { name: "Quota", stack: "s", code: 2 }),
  "shared host objects": () => {
    const [headers, object] = [new Headers(), {}];
    return [new Response(), headers, object, headers, object];
  },
};

const names = COMMON_HEADER_NAMES.slice(1);
const worker = `
  const values = { ${Object.entries(values).map(([name, make]) => `${JSON.stringify(name)}: ${make}`)} };
  export default {
    async fetch(request, env) {
      const calls = Object.entries(values).map(([name, make]) => env.PEER.take(name, make(${JSON.stringify(names)})));
      await Promise.allSettled(calls);
      return new Response();
    },
  };`;

describe.each([
  ["enhanced", enhanced, ["enhanced_error_serialization"]],
  ["legacy", legacy, []],
])("with %s errors", (_, mode, flags) => {
  const settings = { ...mode, sendStacks: true };
  const sockets = new Map();
  const traffic = () => [...sockets.values()].join(" ");
  const startOf = (name) => traffic().indexOf(`ff0f4102${hex(encodeValue(name, settings).subarray(2))}`);
  // A call's arguments are sent without waiting for any frame, so the peer only has to listen.
  const peer = createServer((socket) => {
    sockets.set(socket, "");
    socket.on("data", (chunk) => sockets.set(socket, sockets.get(socket) + hex(chunk)));
    socket.on("error", () => socket.destroy());
    socket.once("data", () => socket.write("HTTP/1.1 200 OK\r\n\r\n"));
  });

  beforeAll(async () => {
    await once(peer.listen(0, "127.0.0.1"), "listening");
    const services = { PEER: `127.0.0.1:${peer.address().port}` };
    const workerd = await startWorkerd({ ...optionsFor(current, flags), modules: { "worker.js": worker }, services });
    const unanswered = fetch(`http://${workerd.addresses.http}/`).catch((error) => error);
    try {
      await eventually(() => expect(Object.keys(values).filter((name) => startOf(name) < 0)).toEqual([]));
    } finally {
      await workerd.stop();
      await Promise.all([unanswered, once(peer.close(), "close")]);
    }
  });

  test.each(Object.keys(values))("we write and read %s in the bytes that workerd writes", (name) => {
    const externals = passThrough();
    const ours = hex(encodeValue([name, values[name](names)], settings, externals));
    const theirs = traffic().slice(startOf(name)).slice(0, ours.length);
    expect(ours).toBe(theirs);
    expect(hex(encodeValue(decodeValue(unhex(theirs), settings, externals), settings, externals))).toBe(theirs);
  });
});
