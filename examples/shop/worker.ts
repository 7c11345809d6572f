import { DurableObject } from "cloudflare:workers";
import type { Pricing } from "./pricing.js";

export class Cart extends DurableObject {
  add(product: string, count: number) {
    this.ctx.storage.kv.put(product, (this.ctx.storage.kv.get<number>(product) ?? 0) + count);
  }

  items() {
    return new Map(this.ctx.storage.kv.list<number>());
  }
}

/** `GET /NAME` is the bill for that customer's cart. */
export default {
  async fetch(request, env) {
    const customer = new URL(request.url).pathname.slice(1);
    const priceOf = env.DB.prepare("SELECT cents FROM products WHERE name = ?");
    let cents = 0;
    for (const [product, count] of await env.CART.getByName(customer).items()) {
      cents += count * ((await priceOf.bind(product).first<number>("cents")) ?? 0);
    }
    // `wrangler types` knows only the name of this service.
    const pricing = env.PRICING as Service<Pricing>;
    return Response.json({ cents: await pricing.discounted(cents), currency: env.CURRENCY });
  },
} satisfies ExportedHandler<Env>;
