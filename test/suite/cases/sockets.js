import assert from "node:assert/strict";
import { converse } from "../handlers.js";
import { bytes, MiB, pause, source, textOf, until, verify, waitFor, when } from "../helpers.js";

const HALF_OPEN = { allowHalfOpen: true };

/** Older releases have no connect handler without an experimental flag, and no Socket as a value. */
const hasSockets = ({ runtime, release }) => runtime === "node" || release === "current";
const tunneled = (run) => when(({ callee }) => hasSockets(callee), run);
const asValue = (run) => when(({ caller, callee }) => hasSockets(caller) && hasSockets(callee), run);

export const sockets = {
  "a tunnel opens, and the handler answers after the caller's half has ended": tunneled(async (svc) => {
    const socket = svc.connect("shout.test:7", HALF_OPEN);
    assert.equal((await socket.opened).remoteAddress, "shout.test:7");
    assert.equal(await converse(socket, "hello"), "HELLO");
  }),

  "a tunnel can be written before it opens": tunneled(async (svc) => {
    assert.equal(await converse(svc.connect({ hostname: "echo.test", port: 7 }), "hello"), "hello");
  }),

  "the handler sees the address, and its return ends the tunnel": tunneled(async (svc) => {
    assert.equal(await textOf(svc.connect("address.test:5432").readable), "address.test:5432");
  }),

  "with allowHalfOpen the caller writes on after the handler's half has ended": tunneled(async (svc) => {
    const name = crypto.randomUUID();
    const socket = svc.connect(`listen.${name}:7`, HALF_OPEN);
    assert.equal(await textOf(socket.readable), "");
    const writer = socket.writable.getWriter();
    await writer.write(bytes("still here"));
    await writer.close();
    await until(async () => (await svc.seen(name)) === "still here", "the handler has read it");
  }),

  "closing a socket resolves closed, and refuses later writes": tunneled(async (svc) => {
    const socket = svc.connect("listen.test:7", HALF_OPEN);
    await socket.opened;
    await socket.close();
    await socket.closed;
    await assert.rejects(async () => socket.writable.getWriter().write(bytes("late")));
  }),

  "a slow reader gets every byte of a handler that has returned": tunneled(async (svc) => {
    const socket = svc.connect(`download.${MiB}:7`);
    await socket.opened;
    await pause(30);
    assert.equal(await verify(socket.readable), MiB);
  }),

  "a tunnel carries more than its windows hold": tunneled(async (svc) => {
    const socket = svc.connect("count.test:7", HALF_OPEN);
    await source({ size: 3 * MiB }).stream.pipeTo(socket.writable);
    assert.equal(await textOf(socket.readable), String(3 * MiB));
  }),

  "connect refuses an address without a host and a port"(svc) {
    for (const address of ["", "nowhere", "a b:1", "a.test:99999", "a.test:1/path", "a.test:1\r\nx: y"]) {
      assert.throws(() => svc.connect(address), { name: "TypeError" }, address);
    }
  },

  "a socket travels as an argument": asValue(async (svc) => {
    const socket = svc.connect("shout.test:7", HALF_OPEN);
    await socket.opened;
    const { remoteAddress, answer } = await waitFor(svc.converse(socket, "hello"), "the socket answers");
    assert.deepEqual([remoteAddress, answer], ["shout.test:7", "HELLO"]);
  }),

  "a socket travels as a result": asValue(async (svc) => {
    const socket = await svc.socketToNext("shout.test:7");
    assert.deepEqual([(await socket.opened).remoteAddress, socket.secureTransport], ["shout.test:7", "off"]);
    assert.equal(await waitFor(converse(socket, "hello"), "the socket answers"), "HELLO");
  }),
};
