import type { Service, WorkerEntrypoint } from "capnp-jsrpc";

export interface Payments extends WorkerEntrypoint {
  charge(order: { cents: number }): string;
}

/** The code under test. In production, PAYMENTS is a service binding. */
export async function checkout(env: { PAYMENTS: Service<Payments> }, order: { cents: number }) {
  try {
    return `paid: ${await env.PAYMENTS.charge(order)}`;
  } catch (error) {
    return `failed: ${(error as Error).message}`;
  }
}
