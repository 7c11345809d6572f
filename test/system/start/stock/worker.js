import { WorkerEntrypoint } from "cloudflare:workers";

export class Stock extends WorkerEntrypoint {
  async owner() {
    return `stock of ${await this.env.SHOP.name()}`;
  }
}
