import { readdirSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { AnyPointer, encode } from "../../src/capnp.js";
import { compileSchemas } from "../../src/codegen/compile.js";
import { readRequest } from "../../src/codegen/typescript/request.js";
import { CallParams, JsRpcTarget } from "../../src/generated/js-rpc.js";
import { Message } from "../../src/generated/rpc.js";
import { TicketDesk } from "../../src/generated/tickets.js";
import {
  connectOver,
  serveOver,
  WebSocketPair,
  WorkerEntrypoint,
  webSocketResponse,
  withCallOptions,
} from "../../src/index.js";
import { type Direction, FramePrinter } from "../../src/trace/frame-printer.js";
import { transportPair } from "../../src/transport/pair.js";
import type { Transport } from "../../src/transport/transport.js";

class Service extends WorkerEntrypoint {
  take(..._values: unknown[]) {
    return 42;
  }
  fetch() {
    const [theirs, ours] = Object.values(new WebSocketPair());
    ours.accept();
    ours.send("hello");
    ours.close(1000, "bye");
    return webSocketResponse(theirs);
  }
  fail(message: string) {
    throw new TypeError(message);
  }
}

const money = {
  name: "Money",
  version: 2,
  is: (value) => value instanceof URLSearchParams,
  encode: () => ({ cents: 5 }),
  decode: (data) => data,
};
const types = [money, { ...money, name: "\u009b2J", is: (value) => value instanceof URL }];

const chunks: [Direction, Uint8Array][] = [];
const recorded = (transport: Transport, direction: Direction): Transport => ({
  ...transport,
  send(chunk) {
    chunks.push([direction, chunk]);
    transport.send(chunk);
  },
});
const [near, far] = transportPair();
const server = serveOver(recorded(far, "<"), Service, { types });
const service = connectOver<Service>(recorded(near, ">"), { types });
const cycle: Record<string, unknown> = {};
cycle.self = cycle;
await service.take(new Map([[1n, new Uint8Array(3)]]), () => {}, new AbortController().signal, cycle);
await service.fail("\u001b[2J\u009b\u202e").catch(() => {});
await withCallOptions(service, { metadata: { user: "ada", note: "\u009b2J" } }).take(
  new URLSearchParams(),
  new URL("a:"),
);
const { webSocket } = await service.fetch("http://a.test/", { headers: { upgrade: "websocket" } });
webSocket.accept();
await new Promise((resolve) => webSocket.addEventListener("close", resolve));
webSocket.close();
await server.close();

function linesOf(pieces: [Direction, Uint8Array][]): string[] {
  const printer = new FramePrinter();
  const frames = pieces.flatMap(([direction, chunk]) => printer.push(direction, chunk));
  return [...frames, ...printer.end(">"), ...printer.end("<")].map(({ direction, text }) => `${direction} ${text}`);
}

test("a call is printed with its method, values, externals and cap table, and its Return with the method's name", () => {
  const text = linesOf(chunks).join("\n");
  expect(text).toContain(
    'JsRpcTarget.call path="take" args=[Map{1n => Uint8Array(3 bytes)}, <stub>, <signal>, {self: {',
  );
  expect(text).toMatch(
    /externals=\[rpcTarget=\(cap=#0\), abortSignal=#1\] .*caps=\[senderHosted\(\d\), receiverAnswer:/,
  );
  expect(text).toMatch(/^< return q\d \(JsRpcTarget.call\) result=42/m);
});

function callOf(interfaceId: bigint, methodId: number, content?: AnyPointer): string {
  return linesOf([[">", encode(Message, { call: { interfaceId, methodId, params: { content } } })]])[0];
}

test("every method of every schema is printed by its name", () => {
  const { request } = compileSchemas(readdirSync("schema").map((name) => `schema/${name}`));
  const interfaces = readRequest(request).flatMap(({ nodes }) => nodes.filter(({ kind }) => kind === "interface"));
  const calls = interfaces.flatMap(({ id, name, methods }) =>
    methods().map((method) => [`${name}.${method.name}`, callOf(id, method.ordinal).split(" ").at(-1)]),
  );
  expect(calls.flat()).toContain("EventDispatcher.event3");
  expect(calls.filter(([name, printed]) => name !== printed)).toEqual([]);
});

test("a WebSocket's messages are printed with their fields", () => {
  expect(linesOf(chunks).join("\n")).toMatch(
    /WebSocket.sendText text="hello".*WebSocket.close code=1000 reason="bye"/s,
  );
});

test("metadata and values of registered types are printed, as text", () => {
  expect(linesOf(chunks).join("\n")).toContain(
    String.raw`args=[Money@2({cents: 5}), "\u{9b}2J"@2({cents: 5})] metadata=["note": "\u{9b}2J", "user": "ada"]`,
  );
});

test("a ticket is printed where there is one", () => {
  const { params } = TicketDesk.methods.redeem;
  expect(callOf(TicketDesk.interfaceId, 0, AnyPointer.from(params, { ticket: 7 }))).toContain("redeem ticket=7");
  expect(linesOf(chunks).join("\n")).not.toContain("ticket=0");
});

test("a socket and a wrapped binding do not hide the rest of their value", () => {
  // [Socket, wrapped binding of the module "d1", true]
  const v8Serialized = Uint8Array.of(0xff, 15, 0x41, 3, 0x5c, 16, 0x5c, 17, 2, 0x64, 0x31, 0x54, 0x24, 0, 3);
  const params = AnyPointer.from(CallParams, { operation: { callWithArgs: { v8Serialized } } });
  expect(callOf(JsRpcTarget.interfaceId, 0, params)).toContain('args=[<Socket>, <wrapped binding "d1">, true]');
});

test("a peer's text reaches no terminal as control characters", () => {
  expect(linesOf(chunks).join(" ")).toContain(String.raw`jsg.TypeError: \u001b[2J\u{9b}\u{202e}"`);
});

test("the lines are the same however the bytes are chunked", () => {
  const bytes = chunks.flatMap(([direction, chunk]) =>
    [...chunk].map((byte): [Direction, Uint8Array] => [direction, Uint8Array.of(byte)]),
  );
  expect(linesOf(bytes)).toEqual(linesOf(chunks));
});

test("lost framing and a frame that is cut short are each said once", () => {
  const noise = new Uint8Array(16).fill(200);
  const lines = linesOf([
    [">", noise],
    [">", noise],
    ["<", chunks[0][1].subarray(0, 12)],
  ]);
  expect(lines).toEqual([
    expect.stringMatching(/^> unreadable: .*not shown/),
    expect.stringMatching(/^< unreadable: .*cut short/),
  ]);
});

test("damaged bytes give printable lines, and never an exception", () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 6 });
  const property = fc.property(damage, (changes) => {
    const copies = chunks.map(([direction, chunk]): [Direction, Uint8Array] => [direction, chunk.slice()]);
    for (const [which, where, byte] of changes) {
      const [, chunk] = copies[which % copies.length];
      chunk[where % chunk.length] = byte;
    }
    expect(linesOf(copies).join(" ")).toMatch(/^\P{C}+$/u);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
