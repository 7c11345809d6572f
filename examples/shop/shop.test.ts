import { randomUUID } from "node:crypto";
import { connectDev, serveDev } from "capnp-jsrpc/node";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { Pricing } from "./pricing.js";

const pricing = await serveDev("pricing", Pricing, { env: { discountFrom: 1000 } });
const worker = connectDev("shop");
const env = await worker.env<Env>();

// The dev server takes a moment to notice a new service.
beforeAll(() => vi.waitFor(() => billOf("nobody"), 30_000), 30_000);

afterAll(async () => {
  worker[Symbol.dispose]();
  await pricing.close();
});

async function billOf(customer: string) {
  return (await worker.entrypoint().fetch(`http://localhost/${customer}`)).json();
}

test("a small cart costs what the database says", async () => {
  const customer = randomUUID();
  await env.CART.getByName(customer).add("tea", 2);
  expect(await billOf(customer)).toEqual({ cents: 900, currency: env.CURRENCY });
});

test("a large cart gets the pricing service's discount", async () => {
  const customer = randomUUID();
  const cart = env.CART.getByName(customer);
  await Promise.all([cart.add("tea", 2), cart.add("jam", 5)]);
  expect(await billOf(customer)).toMatchObject({ cents: 2250 });
});
