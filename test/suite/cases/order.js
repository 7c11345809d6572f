import assert from "node:assert/strict";
import { streamOf } from "../helpers.js";
import { Counter } from "../service.js";

const ONE_TO_SIX = [1, 2, 3, 4, 5, 6];

/** The arguments of six calls: the third has a signal and the fifth a stream. */
const sixExtras = () => [0, 0, new AbortController().signal, 0, streamOf("a"), 0];

async function sixCalls(counter) {
  assert.deepEqual(await Promise.all(sixExtras().map((extra) => counter.next(extra))), ONE_TO_SIX);
}

/** For each place among the six calls: makes those before it, lets the promise settle, and makes the rest. */
const acrossSettling =
  ({ makeTarget, onStub }) =>
  async (svc, { own }) => {
    for (let split = 1; split < 6; split++) {
      const session = own(await svc.session());
      const promise = own(session.gated(makeTarget?.()));
      const extras = sixExtras();
      const early = extras.slice(0, split).map((extra) => promise.next(extra));
      const opened = session.open();
      const stub = await promise;
      const late = extras.slice(split).map((extra) => (onStub ? stub : promise).next(extra));
      assert.deepEqual(await Promise.all([...early, ...late]), ONE_TO_SIX);
      await opened;
    }
  };

export const order = {
  async "six calls keep their order on a settled stub"(svc, { own }) {
    await sixCalls(own(await svc.counter()));
  },
  async "six calls keep their order on a promise"(svc, { own }) {
    await sixCalls(own(svc.counter()));
  },
  async "six calls keep their order on a path into a promise"(svc, { own }) {
    await sixCalls(own(svc.bundle()).inner.counter);
  },
  "six calls keep their order on a promise, across the moment that it settles": acrossSettling({ onStub: false }),
  "six calls keep their order from a promise to the stub that it gives": acrossSettling({ onStub: true }),
  "six calls keep their order when a promise settles to the caller's own target": acrossSettling({
    makeTarget: () => new Counter(),
    onStub: true,
  }),
  async "six calls keep their order from the callee to the caller's target"(svc) {
    assert.deepEqual(await svc.sixCalls(new Counter()), ONE_TO_SIX);
  },
  async "six calls keep their order on the way to a third party"(svc, { own }) {
    await sixCalls(own(svc.forward("counter")));
  },
  async "reads keep their place among calls"(svc, { own }) {
    const counter = own(svc.counter());
    const read = () => counter.value.then((value) => value);
    assert.deepEqual(
      await Promise.all([read(), counter.increment(), read(), counter.increment(), read()]),
      [0, 1, 1, 2, 2],
    );
  },
  async "a large call is not overtaken by the small ones behind it"(svc, { own }) {
    const counter = own(await svc.counter());
    const extras = [new Uint8Array(2 << 20), 0, new Uint8Array(1 << 20), 0, 0, 0];
    assert.deepEqual(await Promise.all(extras.map((extra) => counter.next(extra))), ONE_TO_SIX);
  },
};
