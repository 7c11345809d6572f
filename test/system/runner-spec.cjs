// One spec for vitest and jest, in their node and jsdom environments. `load` gives a fresh copy of the library.
const { ReadableStream } = require("node:stream/web");

module.exports = ({ test, expect, afterEach, mocks, load, sharesProcess }) => {
  afterEach(() => void mocks.useRealTimers());

  // Only jest has a `process` of its own. Faking the real one's nextTick stops Node's sockets themselves.
  const fakeEverything = () =>
    mocks.useFakeTimers({
      toFake:
        "Date performance queueMicrotask setTimeout clearTimeout setInterval clearInterval setImmediate clearImmediate"
          .split(" ")
          .concat(sharesProcess ? [] : ["nextTick"]),
      now: 0,
    });

  async function exercise(library, overSocket) {
    const { bind, connect, serve, withCallOptions, RpcTarget, WorkerEntrypoint } = library;
    class Counter extends RpcTarget {
      count = 0;
      add() {
        return ++this.count;
      }
    }
    class Api extends WorkerEntrypoint {
      counter() {
        return new Counter();
      }
      echo(value) {
        return value;
      }
      callBack(callback) {
        return callback(1);
      }
      never() {
        return new Promise(() => {});
      }
      aborted(signal) {
        return new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));
      }
      fail() {
        throw new RangeError("no");
      }
      async *numbers() {
        yield* [1, 2, 3, 4, 5];
      }
    }
    const server = overSocket ? await serve(Api) : undefined;
    const api = server ? connect(server.address) : bind(Api);
    const counter = await api.counter();
    mocks.advanceTimersByTime(600_000);
    expect((await Promise.all(Array.from({ length: 200 }, () => counter.add()))).at(-1)).toBe(200);
    expect((await api.echo(new Date(5))).getTime()).toBe(5);

    const callback = mocks.fn(() => 2);
    expect([await api.callBack(callback), await api.callBack(callback)]).toEqual([2, 2]);
    expect(callback).toHaveBeenCalledTimes(2);
    await expect(Promise.resolve(api.fail())).rejects.toThrow(RangeError);
    await expect(Promise.resolve(withCallOptions(api, { timeoutMs: 5 }).never())).rejects.toMatchObject({
      name: "TimeoutError",
    });

    const controller = new AbortController();
    const aborted = api.aborted(controller.signal);
    await api.echo(1);
    controller.abort("why");
    expect(await aborted).toBe("why");

    const Stream = globalThis.ReadableStream ?? ReadableStream;
    const reader = (await api.echo(new Stream({ start: (out) => out.enqueue(Uint8Array.of(7)) }))).getReader();
    expect((await reader.read()).value[0]).toBe(7);
    await reader.cancel();

    const numbers = [];
    for await (const number of api.numbers()) numbers.push(number);
    expect(numbers).toEqual([1, 2, 3, 4, 5]);

    counter[Symbol.dispose]();
    api[Symbol.dispose]();
    await server?.close();
  }

  for (const overSocket of [false, true]) {
    const carrier = overSocket ? "over a socket" : "in process";
    test(`${carrier}, with timers faked before the import`, async () => {
      await exercise(await load(fakeEverything), overSocket);
    });
    test(`${carrier}, with timers faked after the import`, async () => {
      const library = await load(() => {});
      fakeEverything();
      await exercise(library, overSocket);
    });
  }
};
