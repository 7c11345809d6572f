import fc from "fast-check";
import { expect, test } from "vitest";
import { connectOver, serveOver, WorkerEntrypoint } from "../../src/index.js";
import { type Direction, FramePrinter } from "../../src/trace/frame-printer.js";
import { transportPair } from "../../src/transport/pair.js";
import type { Transport } from "../../src/transport/transport.js";

class Service extends WorkerEntrypoint {
  take(..._values: unknown[]) {
    return 42;
  }
  fail(message: string) {
    throw new TypeError(message);
  }
}

const chunks: [Direction, Uint8Array][] = [];
const recorded = (transport: Transport, direction: Direction): Transport => ({
  ...transport,
  send(chunk) {
    chunks.push([direction, chunk]);
    transport.send(chunk);
  },
});
const [near, far] = transportPair();
const server = serveOver(recorded(far, "<"), Service);
const service = connectOver<Service>(recorded(near, ">"));
const cycle: Record<string, unknown> = {};
cycle.self = cycle;
await service.take(new Map([[1n, new Uint8Array(3)]]), () => {}, new AbortController().signal, cycle);
await service.fail("\u001b[2J\u009b\u202e").catch(() => {});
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
