// Thousands of conversations run here, so the checks are node:assert's, which cost far less than vitest's.
import assert from "node:assert/strict";
import { RpcTarget, stats, WorkerEntrypoint } from "capnp-jsrpc";
import { FrameCutter } from "../../src/conformance/network/frame-cutter.js";
import { linked, settle, streamOf, textOf } from "./link.js";

/** A conversation with a stream, a signal and a target in each direction. Returns its link. */
async function converse(options, cutAt?: { direction: "up" | "down"; offset: number }) {
  const disposals = [];
  const outcomes = [];
  const texts = (stream, whole) => outcomes.push(textOf(stream).then((text) => assert.equal(text, whole), expectBreak));
  const expectBreak = (error) => assert.equal(error.retryable, true, error);
  const aborts = (signal) => signal.aborted || outcomes.push(new Promise((resolve) => (signal.onabort = resolve)));
  class Tracked extends RpcTarget {
    #index = disposals.push(0) - 1;
    [Symbol.dispose]() {
      disposals[this.#index]++;
    }
    async use({ stream, signal, writable, callback }) {
      texts(stream, "updata");
      aborts(signal);
      outcomes.push(streamOf("written").pipeTo(writable).catch(expectBreak));
      await callback.ping();
      return { stream: streamOf("down", "data"), other: new Tracked() };
    }
    ping() {}
  }
  class Api extends WorkerEntrypoint {
    open() {
      return new Tracked();
    }
  }

  const link = linked(Api, options);
  if (cutAt) {
    const wire = link[cutAt.direction];
    let left = cutAt.offset;
    wire.send = (chunk) => {
      wire.inbox.push(chunk.subarray(0, Math.max(left, 0)));
      left -= chunk.length;
      if (left < 0) link.cut();
    };
  }
  const { readable, writable } = new TransformStream();
  texts(readable, "written");
  const controller = new AbortController();
  using opened = link.api.open();
  try {
    const { signal } = controller;
    using result = await opened.use({ stream: streamOf("up", "data"), signal, writable, callback: new Tracked() });
    texts(result.stream, "downdata");
  } catch (error) {
    expectBreak(error);
  }
  controller.abort();
  await Promise.all(outcomes);
  opened[Symbol.dispose]();
  for (let turn = 0; turn < 50 && disposals.includes(0); turn++) await settle();
  await Promise.all(outcomes);
  assert.deepEqual(
    disposals,
    disposals.map(() => 1),
  );
  return link;
}

/** Holds the conversation again and again, cut at each offset that `offsetsIn(start, end)` gives for a frame. */
export async function cutAtEach(options, direction: "up" | "down", offsetsIn) {
  const whole = await converse(options);
  await settle();
  let start = 0;
  for (const { length } of new FrameCutter().push(Buffer.concat(whole[direction].sent))) {
    for (const offset of offsetsIn(start, start + length)) {
      const { api, server } = await converse(options, { direction, offset });
      if (offset < 1000) assert.deepEqual([stats(api).connections, stats(server).connections], [0, 0]);
    }
    start += length;
  }
  assert.ok(start > 1500);
}
