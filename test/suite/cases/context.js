import { RpcPromise, RpcProperty, RpcStub, ServiceStub } from "cloudflare:workers";
import assert from "node:assert/strict";
import { failure, rejects, until, when } from "../helpers.js";

const isCurrent = ({ release = "current" }) => release === "current";
/** A Worker's service stub is a token that only its own process can open. */
const opensServiceStubs = ({ caller, callee }) =>
  callee.runtime === "node" || (caller.runtime === "node" && isCurrent(callee));

/** Bindings as values, and the rest of `ctx`. */
export const context = {
  "instanceof tells bindings, stubs, promises and properties apart": async (svc, { own }) => {
    const kinds = (value) =>
      [ServiceStub, RpcStub, RpcPromise, RpcProperty].findIndex((Class) => value instanceof Class);
    const promise = own(svc.counter());
    assert.deepEqual([svc, await promise, promise, svc.answer, {}].map(kinds), [0, 1, 2, 3, -1]);
  },

  "ctx.exports gives a binding with the props that it is given": async (svc, { own }) => {
    assert.deepEqual({ ...own(await svc.propsThroughExports({ user: "ada" })) }, { user: "ada" });
  },

  "a call can be pipelined on a binding that is returned": when(
    ({ callee }) => isCurrent(callee),
    async (svc, { own }) => {
      const call = own(svc.withProps({ user: "ada" }));
      // Between two workerds the result itself fails.
      call.catch(() => {});
      assert.equal(await call.add(1, 2), 3);
    },
  ),

  "a binding that is returned can be called, fetched from and sent back": when(
    opensServiceStubs,
    async (svc, { own }) => {
      const binding = own(await svc.withProps({ user: "ada" }));
      assert.equal(own(await binding.props).user, "ada");
      assert.equal(await (await binding.fetch("http://a.test/echo", { method: "POST", body: "hi" })).text(), "hi");
      assert.equal(await svc.addThrough(binding), 3);
    },
  ),

  "a binding of Node's can be passed, and stays its owner's": when(
    ({ caller }) => caller.runtime === "node",
    async (svc) => assert.deepEqual([await svc.addThrough(svc), await svc.add(2, 2)], [3, 4]),
  ),

  "ctx.abort rejects the session's calls with its reason, and breaks its stubs": async (svc, { own }) => {
    const session = own(await svc.abortable());
    const pending = failure(session.never());
    await rejects(session.abort("over"), "RangeError", /over/);
    assert.match((await pending).message, /over/);
    await failure(session.never());
    assert.equal(await svc.add(1, 2), 3);
  },

  "the imported waitUntil lets work go on after its call has returned": async (svc) => {
    const name = `waitUntil ${Math.random()}`;
    await svc.noteLater(name);
    await until(() => svc.noted(name), "the work is done");
  },
};
