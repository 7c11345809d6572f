import { inspect } from "node:util";
import { WorkerEntrypoint } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { bothProtocols, deferred, failure, linked, settle, streamOf, textOf } from "../../support/link.js";

const secret = () => Object.assign(new Error("SECRET in a query"), { detail: "SECRET" });
const failing = () => new ReadableStream({ pull: (controller) => controller.error(secret()) });

class Api extends WorkerEntrypoint {
  call() {
    throw secret();
  }
  get property() {
    throw secret();
  }
  abort() {
    this.ctx.abort(secret());
  }
  readable() {
    return failing();
  }
  writable() {
    return new WritableStream({ write: () => Promise.reject(secret()) });
  }
  async cancel(stream) {
    await stream.cancel(secret());
  }
  async *items() {
    yield 1;
    throw secret();
  }
  signal(isAborted) {
    const controller = new AbortController();
    if (isAborted) controller.abort(secret());
    else void settle().then(() => controller.abort(secret()));
    return controller.signal;
  }
  fetch({ url }) {
    if (url.endsWith("/body")) return new Response(failing());
    throw secret();
  }
  connect() {
    throw secret();
  }
}

async function reasonOf(signal) {
  if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
  return signal.reason;
}

/** Each gives what the caller learns. */
const WAYS = {
  "a call": (api) => failure(api.call()),
  "a getter": (api) => failure(api.property),
  "a pipelined call": (api) => failure(api.call().next()),
  "ctx.abort()": (api) => failure(api.abort()),
  "a readable stream": async (api) => failure(textOf(await api.readable())),
  "a writable stream": async (api) => failure(streamOf("a").pipeTo(await api.writable())),
  async "a stream's cancellation"(api) {
    const canceled = deferred();
    await api.cancel(new ReadableStream({ cancel: canceled.resolve }));
    return canceled.promise;
  },
  async "an iterable"(api) {
    const iterator = api.items()[Symbol.asyncIterator]();
    await iterator.next();
    return failure(iterator.next());
  },
  "a signal that aborts": async (api) => reasonOf(await api.signal(false)),
  "a signal that has aborted": async (api) => reasonOf(await api.signal(true)),
  "a fetch handler": (api) => failure(api.fetch("http://api.test/")),
  "a response's body": (api) => failure(api.fetch("http://api.test/body").then((response) => response.text())),
  "a connect handler": (api) => failure(textOf(api.connect("api.test:7").readable)),
};

const shown = (value) => inspect(value, { depth: 9 });

describe.each(bothProtocols)("by %s", (_, protocol) => {
  test.each(Object.keys(WAYS))("onSendError decides what %s tells, and nothing else is on the wire", async (way) => {
    expect(shown(await WAYS[way](linked(Api, protocol).api))).toContain("SECRET");
    // It knows the error only by its own message, so it must be given that error and no wrapper.
    const onSendError = (error) => (error?.message?.startsWith("SECRET") ? new RangeError("Sorry.") : undefined);
    const { api, down } = linked(Api, protocol, { ...protocol, onSendError });
    expect(shown(await WAYS[way](api))).toContain("Sorry.");
    expect(Buffer.concat(down.sent).includes("SECRET")).toBe(false);
  });
});

test("a caller's hook covers its callbacks", async () => {
  const seen = deferred();
  const { api } = linked({ ask: (ask) => ask().catch(seen.resolve) }, { onSendError: () => new Error("Sorry.") }, {});
  await api.ask(() => Promise.reject(secret()));
  expect((await seen.promise).message).toBe("Sorry.");
});

test.each([
  ["throws", () => JSON.parse("SECRET")],
  ["gives a promise", async (error) => Promise.reject(error)],
])("if it %s, the peer gets a plain error, and onWarning the cause", async (_, onSendError) => {
  const onWarning = vi.fn();
  const error = await failure(linked(Api, {}, { onSendError, onWarning }).api.call());
  expect([error.message, shown(error).includes("SECRET")]).toEqual(["Internal error.", false]);
  expect(onWarning.mock.calls).toEqual([[expect.objectContaining({ cause: expect.any(Error) })]]);
});

test("one that only looks leaves the error as it is", async () => {
  const onSendError = vi.fn();
  expect((await failure(linked(Api, {}, { onSendError }).api.call())).detail).toBe("SECRET");
  expect(onSendError).toHaveBeenCalledTimes(1);
  expect(() => linked(Api, { onSendError: true })).toThrow("onSendError must be a function");
});
