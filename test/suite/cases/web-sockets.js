import assert from "node:assert/strict";
import { record } from "../handlers.js";
import { failure, MiB, until } from "../helpers.js";

const UPGRADE = { Upgrade: "websocket" };
const REPLY = ["after your close", { code: 1000, reason: "reply" }];
const CLOSED = { code: 4000, reason: "café ☕" };

async function open(svc, route = "chat", init = {}) {
  const name = crypto.randomUUID();
  const response = await svc.fetch(`http://a.test/${route}?name=${name}`, { headers: UPGRADE, ...init });
  const events = record(response.webSocket);
  const ended = (list) => list.at(-1)?.code !== undefined && list;
  return {
    response,
    socket: response.webSocket,
    events,
    async heard() {
      await until(() => ended(events), "the caller's WebSocket closes");
      return events;
    },
    async heardByCallee() {
      await until(async () => ended(await svc.seen(name)), "the callee's WebSocket closes");
      return [...(await svc.seen(name))];
    },
  };
}

export const webSockets = {
  async "an upgrade gives status 101, the handler's headers and a WebSocket"(svc) {
    const headers = { ...UPGRADE, "Sec-WebSocket-Protocol": "chat" };
    const { response, socket, heard } = await open(svc, "chat", { headers });
    assert.deepEqual([response.status, response.ok, response.body, socket.readyState], [101, false, null, 1]);
    assert.equal(response.headers.get("sec-websocket-protocol"), "chat");
    assert.throws(() => response.clone(), { name: "TypeError" });
    socket.close(1000);
    await heard();
  },

  async "a WebSocket carries text and bytes in order, and the peer may speak after our close"(svc, { callee }) {
    const { socket, events, heard, heardByCallee } = await open(svc);
    const reused = Uint8Array.of(0, 1, 2, 3);
    for (const message of ["é ☕\0", "", reused.subarray(1, 3), reused.buffer, new Uint8Array(MiB / 2)])
      socket.send(message);
    // With nothing of ours, a Durable Object loses its reply to a close that comes in one turn with messages.
    if (callee.inDurableObject) await until(() => events.includes(MiB / 2), "the last echo arrives");
    socket.close(4001, "adiós");
    assert.equal(socket.readyState, 2);
    assert.throws(() => socket.send("late"), { name: "TypeError" });
    const sent = ["é ☕\0", "", [1, 2], [0, 1, 2, 3], MiB / 2];
    assert.deepEqual(await heard(), ["welcome", ...sent, ...REPLY]);
    assert.deepEqual(await heardByCallee(), [...sent, { code: 4001, reason: "adiós" }]);
    assert.equal(socket.readyState, 3);
  },

  async "a WebSocket that the callee has closed can still send"(svc) {
    const { socket, heard, heardByCallee } = await open(svc);
    socket.send("close");
    assert.deepEqual(await heard(), ["welcome", CLOSED]);
    assert.equal(socket.readyState, 2);
    socket.send("last word");
    socket.close(1001);
    assert.deepEqual(await heardByCallee(), ["close", "last word", { code: 1001, reason: "" }]);
  },

  async "a WebSocket names its states, and its onmessage is a listener like the others"(svc) {
    const { socket, heard } = await open(svc);
    assert.deepEqual([socket.CONNECTING, socket.OPEN, socket.CLOSING, socket.CLOSED], [0, 1, 2, 3]);
    const target = await new Promise((resolve) => {
      socket.onmessage = (event) => resolve(event.target);
      socket.send("hello");
    });
    assert.equal(target, socket);
    socket.send("close");
    await heard();
    socket.close(1000);
  },

  async "a close without a code arrives as 1005"(svc) {
    const { socket, heardByCallee } = await open(svc);
    socket.send("first");
    socket.close();
    assert.deepEqual(await heardByCallee(), ["first", { code: 1005, reason: "" }]);
  },

  async "a WebSocket must be accepted first, and refuses a code that is reserved"(svc) {
    const { webSocket: socket } = await svc.fetch("http://a.test/chat", { headers: UPGRADE });
    assert.throws(() => socket.send("early"), { name: "TypeError" });
    const events = record(socket);
    for (const code of [999, 1005, 1006, 5000]) assert.throws(() => socket.close(code));
    socket.send("close");
    await until(() => events.length === 2, "the WebSocket closes");
    assert.deepEqual(events, ["welcome", CLOSED]);
    socket.close(1000);
  },

  async "aborting the fetch cuts its WebSocket, which the callee sees as 1006"(svc) {
    const controller = new AbortController();
    const { events, heardByCallee } = await open(svc, "chat", { signal: controller.signal });
    await until(() => events.length > 0, "the callee speaks");
    controller.abort();
    assert.deepEqual(await heardByCallee(), [{ code: 1006, wasClean: false }]);
  },

  async "an upgrade that the handler does not take gets its ordinary response"(svc) {
    const response = await svc.fetch("http://a.test/describe", { method: "POST", body: "hi", headers: UPGRADE });
    const { method, headers, body } = await response.json();
    assert.deepEqual([response.webSocket, method, headers.upgrade, body], [null, "GET", "websocket", ""]);
  },

  async "an upgrade follows a redirect"(svc) {
    const { socket, heard } = await open(svc, "redirect?status=302&location=/chat&");
    socket.send("close");
    assert.deepEqual(await heard(), ["welcome", CLOSED]);
    socket.close(1000);
  },

  async "a callee passes on a third party's WebSocket"(svc) {
    const { socket, heard } = await open(svc, "relay");
    for (const text of ["hello", "close"]) socket.send(text);
    assert.deepEqual(await heard(), ["welcome", "hello", CLOSED]);
    socket.close(1000);
  },

  async "a WebSocket is no value for a call"(svc) {
    const { response, socket, heard } = await open(svc);
    for (const value of [socket, response]) assert.equal((await failure(svc.echo(value))).name, "DataCloneError");
    socket.close(1000);
    await heard();
  },
};
