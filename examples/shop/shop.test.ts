import { startWorker } from "capnp-jsrpc/wrangler";
import { afterAll, expect, test } from "vitest";
import { Pricing } from "./pricing.js";

const shop = await startWorker<Env>({ persist: false, services: { pricing: Pricing } });
afterAll(() => shop.dispose());

const { env } = shop;
await shop.applyD1Migrations("DB");
await env.DB.exec("INSERT INTO products VALUES ('tea', 450), ('jam', 320)");

async function billOf(customer: string) {
  return (await fetch(new URL(customer, shop.url))).json();
}

test("a small cart costs what the database says", async () => {
  await env.CART.getByName("ada").add("tea", 2);
  expect(await billOf("ada")).toEqual({ cents: 900, currency: env.CURRENCY });
});

test("a large cart gets the pricing service's discount", async () => {
  const cart = env.CART.getByName("bob");
  await Promise.all([cart.add("tea", 2), cart.add("jam", 5)]);
  expect(await billOf("bob")).toMatchObject({ cents: 2250 });
});
