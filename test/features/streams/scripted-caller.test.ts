import { gzipSync } from "node:zlib";
import { serveOver } from "capnp-jsrpc";
import { Client, Connection } from "capnp-jsrpc/capnp";
import { expect, onTestFinished, test, vi } from "vitest";
import { PromiseCapability } from "../../../src/capnp/capability/promise.js";
import { ByteStream, SubstreamCallback } from "../../../src/generated/byte-stream.js";
import { ExternalPusher, InputStream, StreamSink } from "../../../src/generated/flows.js";
import { WorkerdBootstrap } from "../../../src/generated/worker.js";
import { deserialize } from "../../../src/presets/serialize.js";
import { eventually } from "../../support/eventually.js";
import { expectEmpty, settle, textOf, wires } from "../../support/link.js";

// A caller written against the schemas alone, which can do what our own never does.

const bytes = (text) => ({ bytes: new TextEncoder().encode(text) });
/** The arguments `[[host object, …]]`, each with the given bytes after the host object's own tag. */
const argumentsOf = (...hosts: number[][]) =>
  Uint8Array.from([
    0xff,
    15,
    0x41,
    1,
    0x41,
    hosts.length,
    ...hosts.flatMap((host) => [0x5c, ...host]),
    0x24,
    0,
    hosts.length,
    0x24,
    0,
    1,
  ]);
const STREAM = [3];
const SIGNAL = [9, 0, 0, 0x5f];

function session(started = vi.fn()) {
  const { near, far } = wires();
  const entrypoint = {
    async texts(streams) {
      started();
      return (await Promise.all(streams.map(textOf))).join();
    },
  };
  const server = serveOver(far, entrypoint);
  const connection = new Connection(near);
  const owned = [];
  const own = (thing) => owned[owned.push(thing) - 1];
  const event = own(own(connection.bootstrap(WorkerdBootstrap)).startEvent());
  const { topLevel } = own(event.pipeline.dispatcher.jsRpcSession()).pipeline;
  onTestFinished(async () => {
    for (const thing of owned) thing[Symbol.dispose]();
    await expectEmpty(server);
    expect(await Promise.race([connection.closed, "open"])).toBe("open");
    connection.close();
  });
  const call = (v8Serialized, externals, resultsStreamHandler = { which: "externalPusher" }) =>
    own(
      topLevel.call({
        methodName: "texts",
        operation: { callWithArgs: { v8Serialized, externals } },
        resultsStreamHandler,
      }),
    );
  const push = () => {
    const { source, sink } = own(topLevel.$as(ExternalPusher).pushByteStream()).pipeline;
    return { sink, external: { readableStream: { stream: source } }, source };
  };
  return { topLevel, own, call, push };
}

const resultOf = async (call) => deserialize((await call).result.v8Serialized);

test("a method starts at once, though its stream is a promise whose push has not arrived", async () => {
  const started = vi.fn();
  const { call, push, own } = session(started);
  const { sink, source } = push();
  const promise = new PromiseCapability();
  const late = own(new Client(promise)).$as(InputStream);
  const result = resultOf(call(argumentsOf(STREAM), [{ readableStream: { stream: late } }]));
  await eventually(() => expect(started).toHaveBeenCalledOnce());
  void sink.write(bytes("late"));
  await settle();
  promise.resolve(source.$capability.dup());
  await sink.end();
  expect(await result).toBe("late");
});

test("a second use of a pushed stream fails the call", async () => {
  const { call, push } = session();
  const { external } = push();
  await expect(call(argumentsOf(STREAM, STREAM), [external, external])).rejects.toThrow("used twice");
});

test.each([
  ["a stream for a signal", ({ push }) => [argumentsOf(SIGNAL), [push().external]], "external of the kind"],
  [
    "a stream's handle for a signal",
    ({ push }) => [argumentsOf(SIGNAL), [{ abortSignal: push().source }]],
    "not pushed",
  ],
  [
    "a handle of the caller's own",
    ({ own }) => [argumentsOf(STREAM), [{ readableStream: { stream: own(InputStream.serve({})) } }]],
    "not pushed",
  ],
  ["too few externals", () => [argumentsOf(STREAM), []], "more externals"],
  ["too many externals", ({ push }) => [argumentsOf(), [push().external]], "all of its externals"],
  [
    "an unknown encoding",
    ({ push }) => [argumentsOf(STREAM), [{ readableStream: { stream: push().source, encoding: 9 } }]],
    "encoding 9",
  ],
  ["a Socket without its streams", () => [argumentsOf([16]), [{ socket: {} }]], "more externals than it has"],
  ["a value of version 99", () => [Uint8Array.of(0xff, 99, 0x41, 0, 0x24, 0, 0), []], "99"],
  ["arguments that are no array", () => [Uint8Array.of(0xff, 15, 0x30), []], "must be an array"],
])("%s fails that call alone", async (_, make, message) => {
  const scripted = session();
  await expect(scripted.call(...make(scripted))).rejects.toThrow(message);
});

test("topLevel takes one call", async () => {
  const { call, push } = session();
  const { sink, external } = push();
  const first = call(argumentsOf(STREAM), [external]);
  await expect(call(argumentsOf(), [])).rejects.toThrow("one call");
  await sink.end();
  expect(await resultOf(first)).toBe("");
});

test("a stream cannot run past its declared length", async () => {
  const { call, push } = session();
  const { sink, source } = push();
  const result = call(argumentsOf(STREAM), [{ readableStream: { stream: source, expectedLength: { known: 2n } } }]);
  void sink.write(bytes("abc"));
  await expect(result).rejects.toThrow("declared to hold 2 bytes");
});

test("a compressed stream is held to the plain length that it declared", async () => {
  const sent = (known) => {
    const { call, push } = session();
    const { sink, source } = push();
    const readableStream = { stream: source, encoding: "gzip", identityLength: { known } };
    const result = resultOf(call(argumentsOf(STREAM), [{ readableStream }]));
    void sink.write({ bytes: gzipSync("abc") });
    void sink.end();
    return result;
  };
  expect(await sent(3n)).toBe("abc");
  await expect(sent(4n)).rejects.toThrow("declared to hold 4 bytes");
});

test("a substream that ends leaves its parent open, and one at its limit forwards the rest", async () => {
  const { call, push, own } = session();
  const { sink, external } = push();
  const result = resultOf(call(argumentsOf(STREAM), [external]));
  const seen = [];
  const next = () =>
    ByteStream.serve({
      write: ({ bytes }) => void seen.push(Buffer.from(bytes).toString()),
      end: () => void seen.push("end"),
    });
  const callback = own(
    SubstreamCallback.serve({
      ended: ({ byteCount }) => void seen.push(byteCount),
      reachedLimit: () => ({ next: next() }),
    }),
  );
  for (const [limit, text] of [
    [10n, "ab"],
    [2n, "cdXY"],
    [0n, "Z"],
  ]) {
    const { substream } = own(sink.getSubstream({ callback, limit })).pipeline;
    void substream.write(bytes(text));
    await substream.end();
  }
  await sink.end();
  expect([await result, seen]).toEqual(["abcd", [2n, "XY", "end", "Z", "end"]]);
});

test("a large write that crosses a substream's limit is whole on both sides", async () => {
  const { call, push, own } = session();
  const { sink, external } = push();
  const result = resultOf(call(argumentsOf(STREAM), [external]));
  const rest = [];
  const next = ByteStream.serve({ write: ({ bytes }) => void rest.push(Buffer.from(bytes)), end() {} });
  const callback = own(SubstreamCallback.serve({ reachedLimit: () => ({ next }) }));
  const { substream } = own(sink.getSubstream({ callback, limit: 20_000n })).pipeline;
  void substream.write(bytes("a".repeat(20_000) + "b".repeat(45_000)));
  await substream.end();
  await sink.end();
  expect([await result, rest.join("")]).toEqual(["a".repeat(20_000), "b".repeat(45_000)]);
});

test("by StreamSink, streams start in any order, once each, and only where the value has one", async () => {
  const { call, own } = session();
  const external = { readableStream: {} };
  const pending = call(argumentsOf(STREAM, STREAM), [external, external], { streamSink: own(StreamSink.serve({})) });
  const { paramsStreamSink } = pending.pipeline;
  const start = (externalIndex) => own(paramsStreamSink.$as(StreamSink).startStream({ externalIndex }));
  await expect(start(1024)).rejects.toThrow("1024");
  for (const [index, text] of [
    [1, "second"],
    [0, "first"],
  ]) {
    const sink = start(index).pipeline.stream.$as(ByteStream);
    await expect(start(index)).rejects.toThrow("waiting to start");
    void sink.write(bytes(text));
    await sink.end();
  }
  expect(await resultOf(pending)).toBe("first,second");
});
