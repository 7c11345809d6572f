import { WorkerEntrypoint } from "capnp-jsrpc";

/** The service that the Worker knows as `env.PRICING`. It runs in Node. */
export class Pricing extends WorkerEntrypoint<{ discountFrom: number }> {
  discounted(cents: number) {
    return cents < this.env.discountFrom ? cents : Math.round(cents * 0.9);
  }
}
