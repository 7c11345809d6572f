import { RpcTarget, withCallOptions } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { bothProtocols, linked, settle, textOf } from "../../support/link.js";

describe.each(bothProtocols)("by %s", (_, options) => {
  test("a stream is canceled with its call, if that was still waiting for a promise", async () => {
    let open: (value: unknown) => void;
    const { api } = linked({ later: () => new Promise((resolve) => (open = resolve)) }, options);
    const [controller, cancel] = [new AbortController(), vi.fn()];
    const stream = new ReadableStream({ start: (source) => source.enqueue(Uint8Array.of(1)), cancel });
    using promise = api.later();
    const call = withCallOptions(promise, { signal: controller.signal }).read(stream);
    await settle();
    controller.abort(new Error("enough"));
    await expect(call).rejects.toThrow("enough");
    await settle();
    open(new (class extends RpcTarget {})());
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
    await new Blob(["late"]).stream().pipeTo(writable);
    expect(await text).toBe("late");
  });
});
