import { RpcTarget } from "cloudflare:workers";
import assert from "node:assert/strict";
import { failure, rejects, when } from "../helpers.js";
import { errorTypes, Point, QuotaError } from "../service.js";

// The flag that counts is that of the side that writes the error.
const enhanced = ({ callee }) => callee.enhancedErrors;
const legacy = ({ callee }) => !callee.enhancedErrors;
const bothEnhanced = ({ caller, callee }) => caller.enhancedErrors && callee.enhancedErrors;
const bothLegacy = ({ caller, callee }) => !caller.enhancedErrors && !callee.enhancedErrors;

/** What the caller catches when the callee lets a callback's throw pass. */
const thrownBack = (svc, thrown) => failure(svc.callBack(() => Promise.reject(thrown)));

export const errors = {
  async "each standard error is thrown with its type and message"(svc) {
    for (const [name, Type] of Object.entries(errorTypes)) {
      assert.ok((await rejects(svc.failWith(name, "oh no"), name, /^oh no$/)) instanceof Type);
    }
  },
  async "a message arrives as it is, even one that looks like the protocol's own"(svc) {
    for (const message of ["", "é€😀\nsecond line", "jsg.RangeError: inner", "a; b: c", "x".repeat(10_000)]) {
      const error = await failure(svc.failWith("TypeError", message));
      assert.deepEqual([error.name, error.message], ["TypeError", message]);
    }
  },
  async "a thrown error is marked remote, and neither retryable nor overloaded"(svc) {
    const { remote, retryable, overloaded } = await failure(svc.failWith("Error", "plain"));
    assert.deepEqual([remote, Boolean(retryable), Boolean(overloaded)], [true, false, false]);
  },
  async "a rejection arrives as a throw does"(svc) {
    await rejects(svc.failLater(), "RangeError", /^later$/);
  },
  async "a thrown DOMException keeps its name"(svc) {
    assert.ok((await rejects(svc.fail("dom"), "AbortError", /^gone$/)) instanceof DOMException);
  },
  async "a thrown string becomes the message of an Error"(svc) {
    await rejects(svc.fail("text"), "Error", /^plain text$/);
  },
  async "the callee's stack stays with the callee"(svc) {
    assert.doesNotMatch((await failure(svc.failWith("Error", "plain"))).stack, /failWith .*service\.js/);
  },
  async "a callback's throw reaches the callee, and then the caller"(svc) {
    const callback = () => {
      throw new SyntaxError("from the caller");
    };
    assert.deepEqual(await svc.catchFrom(callback), { name: "SyntaxError", message: "from the caller", remote: true });
    await rejects(svc.callBack(callback), "SyntaxError", /^from the caller$/);
  },
  async "a failure early in a pipelined chain is caught once, at its end"(svc) {
    await rejects(svc.failLater().a().b.c(), "RangeError", /^later$/);
  },
  async "pipelining on a call that has already failed gives its error"(svc) {
    const call = svc.failLater();
    await failure(call);
    await rejects(call.more(), "RangeError", /^later$/);
  },
  async "a stub works on after one of its calls has failed"(svc, { own }) {
    const counter = own(await svc.counter());
    await rejects(counter.increment(1n), "TypeError", /BigInt/);
    assert.equal(await counter.increment(), 1);
  },

  "enhanced, a thrown error keeps its own properties and cause": when(enhanced, async (svc) => {
    const error = await rejects(svc.fail("detailed"), "RangeError", /^too far$/);
    assert.deepEqual([error.code, error.cause], [42, "why"]);
  }),
  "enhanced, a thrown subclass keeps its name, code and cause": when(enhanced, async (svc) => {
    const error = await rejects(svc.fail("custom"), "QuotaError", /^over$/);
    assert.ok(error instanceof Error && error.cause instanceof TypeError);
    assert.deepEqual([error.code, error.cause.message], [429, "root"]);
  }),
  "enhanced, a thrown AggregateError keeps its errors": when(enhanced, async (svc) => {
    const error = await rejects(svc.fail("aggregate"), "AggregateError", /^several$/);
    assert.ok(error instanceof AggregateError);
    assert.deepEqual(error.errors.map(String), ["TypeError: one", "RangeError: two"]);
  }),
  "enhanced, a thrown plain object arrives as that object": when(enhanced, async (svc) => {
    assert.deepEqual(await failure(svc.fail("object")), { code: 7, remote: true });
  }),
  "enhanced, instances in a thrown error arrive as plain objects": when(bothEnhanced, async (svc) => {
    class Decimal {
      digits = [1, 5];
      get [Symbol.toStringTag]() {
        return "Decimal";
      }
    }
    const point = new Point();
    const extensions = Object.assign(Object.create(null), { code: "FORBIDDEN" });
    const fields = { points: [point], byName: new Map([["p", point]]), extensions, amount: new Decimal() };
    const error = await thrownBack(svc, Object.assign(new Error("invalid", { cause: point }), fields));
    assert.deepEqual(
      [error.message, error.cause, error.points, error.extensions, error.amount],
      ["invalid", { x: 1 }, [{ x: 1 }], { code: "FORBIDDEN" }, { digits: [1, 5] }],
    );
    assert.equal(error.byName.get("p"), error.cause);
  }),
  "enhanced, a thrown instance arrives as a plain object": when(bothEnhanced, async (svc) => {
    assert.deepEqual(await thrownBack(svc, new Point()), { x: 1, remote: true });
  }),
  async "a thrown error never gives away a target's own properties, and never holds an emptied URL"(svc) {
    class Account extends RpcTarget {
      secret = "s";
    }
    for (const held of [new Account(), new URL("http://a.test/"), new WeakMap(), svc]) {
      const error = await thrownBack(svc, Object.assign(new RangeError("refused"), { held }));
      assert.deepEqual([error.name, error.message, error.held], ["RangeError", "refused", undefined]);
    }
  },
  "enhanced, the flags of a rethrown error go with it": when(bothEnhanced, async (svc) => {
    const flags = { retryable: true, overloaded: true, durableObjectReset: true };
    assert.deepEqual({ ...(await thrownBack(svc, Object.assign(new Error("m"), flags))) }, { ...flags, remote: true });
  }),
  "legacy, a thrown error keeps its type and message but no own property": when(legacy, async (svc) => {
    assert.equal((await rejects(svc.fail("detailed"), "RangeError", /^too far$/)).code, undefined);
  }),
  "legacy, a thrown subclass and an AggregateError keep their messages": when(legacy, async (svc) => {
    assert.match((await failure(svc.fail("custom"))).message, /over$/);
    assert.match((await failure(svc.fail("aggregate"))).message, /several$/);
  }),

  async "each standard error survives as a value"(svc) {
    for (const Type of Object.values(errorTypes)) {
      const { error } = await svc.echo({ error: new Type("as data") });
      assert.ok(error instanceof Type);
      assert.deepEqual([error.name, error.message, error.remote], [Type.name, "as data", undefined]);
    }
  },
  async "a DOMException survives as a value"(svc) {
    const error = await svc.echo(new DOMException("gone €", "NotFoundError"));
    assert.ok(error instanceof DOMException);
    assert.deepEqual([error.name, error.message, error.code], ["NotFoundError", "gone €", 8]);
  },
  "enhanced, a returned error keeps its name and own properties": when(enhanced, async (svc) => {
    const error = await svc.errorValue("custom");
    assert.deepEqual(
      [error.name, error.message, error.code, error.cause.name],
      ["QuotaError", "over", 429, "TypeError"],
    );
  }),
  "enhanced, an echoed error keeps structured own properties": when(bothEnhanced, async (svc) => {
    const details = new Map([["limit", 5n]]);
    const error = await svc.echo(Object.assign(new QuotaError("over"), { details }));
    assert.deepEqual([error.name, error.code, error.details], ["QuotaError", 429, details]);
  }),
  "legacy, an echoed error keeps its cause but no other property": when(bothLegacy, async (svc) => {
    const error = await svc.echo(Object.assign(new TypeError("t", { cause: "why" }), { code: 1 }));
    assert.deepEqual([error.name, error.message, error.cause, error.code], ["TypeError", "t", "why", undefined]);
  }),
};
