import { WorkerEntrypoint } from "capnp-jsrpc";

/** The service that the Worker knows as `env.PRICING`. It runs in Node. */
export class Pricing extends WorkerEntrypoint {
  discounted(cents: number) {
    return cents < 1000 ? cents : Math.round(cents * 0.9);
  }
}
