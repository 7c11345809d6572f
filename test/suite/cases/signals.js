import assert from "node:assert/strict";
import { reasonOf, sink, streamOf, until } from "../helpers.js";

const arrived = (session) => until(async () => "abortedOnArrival" in (await session.state), "the call arrives");

/** Starts a call with a new signal, and aborts it straight away. */
function abortDuring(call, reason) {
  const controller = new AbortController();
  const result = call(controller.signal);
  controller.abort(reason);
  return result;
}

export const signals = {
  async "a signal deep in an options object, aborted mid-call, gives the callee its reason"(svc, { own }) {
    const session = own(await svc.session());
    const controller = new AbortController();
    const reason = session.watch({ deep: [{ signal: controller.signal }] });
    await arrived(session);
    controller.abort("stop");
    assert.equal(await reason, "stop");
    assert.deepEqual(await session.state, { abortedOnArrival: false });
  },
  async "a signal aborted straight after the call is not missed"(svc) {
    assert.equal(await abortDuring((signal) => svc.reason(signal), "stop"), "stop");
  },
  async "a listener added with addEventListener hears the abort once"(svc, { own }) {
    const session = own(await svc.session());
    const controller = new AbortController();
    const heard = session.listen(controller.signal);
    await arrived(session);
    controller.abort();
    assert.equal(await heard, 1);
  },
  async "an abort without a reason gives an AbortError"(svc) {
    const reason = await abortDuring((signal) => svc.reason(signal));
    assert.ok(reason instanceof DOMException);
    assert.equal(reason.name, "AbortError");
  },
  async "a reason may be structured data or an error"(svc) {
    const data = { codes: new Set([1n]), data: new Uint8Array([1]) };
    assert.deepEqual(await abortDuring((signal) => svc.reason(signal), data), data);
    const error = await abortDuring((signal) => svc.reason(signal), new RangeError("too slow"));
    assert.ok(error instanceof RangeError);
    assert.equal(error.message, "too slow");
  },
  async "a signal that is already aborted arrives so, in an argument and in a result"(svc) {
    assert.deepEqual(await svc.aborted(AbortSignal.abort("early")), [true, "early"]);
    const signal = await svc.abortedSignal("before");
    assert.ok(signal instanceof AbortSignal);
    assert.deepEqual([signal.aborted, signal.reason], [true, "before"]);
  },
  async "a signal that never aborts holds nothing once its call is over"(svc) {
    assert.deepEqual(await svc.aborted(new AbortController().signal), [false, undefined]);
  },
  async "aborting after the call is over does no harm"(svc) {
    const controller = new AbortController();
    await svc.aborted(controller.signal);
    controller.abort("late");
    assert.equal(await svc.add(1, 1), 2);
  },
  async "several signals in one call keep their own reasons"(svc) {
    const controllers = [new AbortController(), new AbortController()];
    const reasons = svc.reasons([controllers[0].signal, AbortSignal.abort("middle"), controllers[1].signal]);
    controllers[1].abort("last");
    controllers[0].abort("first");
    assert.deepEqual(await reasons, ["first", "middle", "last"]);
  },
  async "one signal aborts every call that it was given to"(svc) {
    const both = (signal) => Promise.all([svc.reason(signal), svc.reason(signal)]);
    assert.deepEqual(await abortDuring(both, "all"), ["all", "all"]);
  },
  async "a timeout signal aborts with a TimeoutError"(svc) {
    const signal = AbortSignal.timeout(5);
    assert.equal((await svc.reason(signal)).name, "TimeoutError");
    assert.ok(signal.aborted);
  },
  async "a received signal still works after its call has returned"(svc, { own }) {
    const session = own(await svc.session());
    const controller = new AbortController();
    await session.keep(controller.signal);
    controller.abort("afterwards");
    assert.equal(await session.reasonOfKept(), "afterwards");
  },
  async "a signal deep in a result aborts when the callee says so"(svc, { own }) {
    const session = own(await svc.session());
    const [signal] = (await session.signal()).nested;
    assert.equal(signal.aborted, false);
    assert.deepEqual(await Promise.all([reasonOf(signal), session.abort("from afar")]), ["from afar", undefined]);
  },
  async "an abort reaches a third party"(svc) {
    assert.equal(await abortDuring((signal) => svc.forward("reason", signal), "pass it on"), "pass it on");
  },
  async "streams, a signal, a stub and a writable stream in one argument each find their place"(svc) {
    const { stream: writable, state } = sink();
    const call = (signal) =>
      svc.everything({ before: streamOf("a"), signal, callback: () => "b", writable, after: streamOf("c") });
    assert.deepEqual(await abortDuring(call, "d"), ["a", "c", "d"]);
    await until(() => state.closed, "the stream closes");
    assert.equal(state.text, "b");
  },
};
