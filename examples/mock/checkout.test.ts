import assert from "node:assert/strict";
import { test } from "node:test";
import { bind, WorkerEntrypoint } from "capnp-jsrpc";
import { checkout, type Payments } from "./checkout.js";

class FakePayments extends WorkerEntrypoint<{ limit: number }> implements Payments {
  charge({ cents }: { cents: number }) {
    if (cents > this.env.limit) throw new RangeError("over the limit");
    return `receipt for ${cents}`;
  }
}

test("an order is paid only within the limit", async () => {
  using PAYMENTS = bind(FakePayments, { env: { limit: 1000 } });
  assert.equal(await checkout({ PAYMENTS }, { cents: 500 }), "paid: receipt for 500");
  assert.equal(await checkout({ PAYMENTS }, { cents: 5000 }), "failed: over the limit");
});

test("an instance of a class cannot cross a binding, which a plain mock would not show", async () => {
  class Order {
    cents = 500;
  }
  using PAYMENTS = bind(FakePayments, { env: { limit: 1000 } });
  assert.match(await checkout({ PAYMENTS }, new Order()), /^failed: .*"Order"/);
});
