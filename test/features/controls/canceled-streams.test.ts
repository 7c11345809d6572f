import { RpcTarget, withCallOptions } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { bothProtocols, linked, settle, streamOf, textOf } from "../../support/link.js";

describe.each(bothProtocols)("by %s", (_, options) => {
  test("a stream is canceled with its call, if that was still waiting for a promise", async () => {
    let open: (value: unknown) => void;
    class Slow extends RpcTarget {
      later() {
        return new Promise((resolve) => (open = resolve));
      }
      // By StreamSink the stream is pipelined on its call, which therefore arrives after all.
      read(stream) {
        return stream.cancel();
      }
    }
    using slow = await linked({ open: () => new Slow() }, options).api.open();
    // A first push is a probe, which gets a Return and so ends by itself.
    await slow.read(streamOf("first"));
    const [controller, cancel] = [new AbortController(), vi.fn()];
    const stream = new ReadableStream({ start: (source) => source.enqueue(Uint8Array.of(1)), cancel });
    using promise = slow.later();
    const call = withCallOptions(promise, { signal: controller.signal }).read(stream);
    await settle();
    controller.abort(new Error("enough"));
    await expect(call).rejects.toThrow("enough");
    await settle();
    open(new Slow());
    await promise;
    await expect.poll(() => cancel.mock.calls.length).toBe(1);
  });

  test("a stream flows on after its call is canceled, if the method has it", async () => {
    let text: Promise<string>;
    class Reader extends RpcTarget {
      read(stream) {
        text = textOf(stream);
        return text;
      }
    }
    using reader = await linked({ open: () => new Reader() }, options).api.open();
    const controller = new AbortController();
    const { readable, writable } = new TransformStream();
    const call = withCallOptions(reader, { signal: controller.signal }).read(readable);
    await expect.poll(() => text !== undefined).toBe(true);
    controller.abort(new Error("enough"));
    await expect(call).rejects.toThrow("enough");
    await settle();
    await streamOf("late").pipeTo(writable);
    expect(await text).toBe("late");
  });
});
