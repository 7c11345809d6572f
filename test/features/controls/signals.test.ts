import { getEventListeners } from "node:events";
import { withCallOptions } from "capnp-jsrpc";
import { describe, expect, test } from "vitest";
import { eventually } from "../../support/eventually.js";
import { collect, collectUntil, failure, linked } from "../../support/link.js";

// Views of a signal that lasts as long as the program, such as that of its shutdown.

function lasting() {
  const { api } = linked({
    data: () => ({ size: 1 }),
    never: () => new Promise(() => {}),
    async *quiet() {
      yield 1;
      await new Promise(() => {});
    },
    fetch({ url }) {
      if (url.endsWith("never")) return new Promise(() => {});
      const endless = new ReadableStream({ start: (out) => out.enqueue(Uint8Array.of(1)) });
      return new Response(url.endsWith("endless") ? endless : "text");
    },
  });
  const shutdown = new AbortController();
  return { shutdown, view: withCallOptions(api, { signal: shutdown.signal }) };
}

test("a signal keeps nothing of the first call that it served", async () => {
  const { view, shutdown } = lasting();
  const result = new WeakRef(await view.data());
  await collectUntil(() => expect(result.deref() === undefined).toBe(true));
  shutdown.abort("over");
  expect(await failure(view.data())).toBe("over");
});

describe.each([
  ["a call", (view, signal) => withCallOptions(view, { signal }).never()],
  ["a fetch", (view, signal) => view.fetch("http://a.test/never", { signal })],
  ["a fetch of a view's view", (view, signal) => withCallOptions(view, { signal }).fetch("http://a.test/never")],
  [
    "a loop",
    async (view, signal) => {
      for await (const _ of withCallOptions(view, { signal }).quiet());
    },
  ],
])("%s with a second signal", (_, start) => {
  test("hears an AbortSignal.timeout() that nothing else holds", async () => {
    const outcome = failure(start(lasting().view, AbortSignal.timeout(100)));
    await collect();
    expect((await outcome).name).toBe("TimeoutError");
  });

  test("hears the first, and then listens to neither", async () => {
    const { view, shutdown } = lasting();
    const { signal } = new AbortController();
    const outcome = failure(start(view, signal));
    await view.data();
    shutdown.abort("over");
    expect(await outcome).toBe("over");
    expect([shutdown.signal, signal].flatMap((each) => getEventListeners(each, "abort"))).toEqual([]);
  });
});

test("a view's signal aborts the body of a response, and is let go of when a body has been read", async () => {
  const { view, shutdown } = lasting();
  expect(await (await view.fetch("http://a.test/")).text()).toBe("text");
  await eventually(() => expect(getEventListeners(shutdown.signal, "abort")).toEqual([]));
  const response = await view.fetch("http://a.test/endless");
  const outcome = failure(response.text());
  shutdown.abort("over");
  expect(await outcome).toBe("over");
});

describe("a loop over a stream, straight on a call through a view", () => {
  function streaming(ends) {
    const start = (out) => {
      out.enqueue(Uint8Array.of(7));
      if (ends) out.close();
    };
    const { api } = linked({ stream: () => new ReadableStream({ start }) });
    const controller = new AbortController();
    return { controller, call: withCallOptions(api, { signal: controller.signal }).stream() };
  }

  test("gets every chunk, and then lets go of the signal", async () => {
    const { call, controller } = streaming(true);
    const bytes = [];
    for await (const chunk of call) bytes.push(...chunk);
    expect([bytes, getEventListeners(controller.signal, "abort")]).toEqual([[7], []]);
  });

  test.each([
    ["while it waits", (abort) => setTimeout(abort, 1)],
    ["in its body", (abort) => abort()],
  ])("fails if the signal aborts %s", async (_, when) => {
    const { call, controller } = streaming(false);
    const loop = async () => {
      for await (const _ of call) when(() => controller.abort("stop"));
    };
    expect(await failure(loop())).toBe("stop");
  });
});
