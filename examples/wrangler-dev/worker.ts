import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";

export class Counter extends DurableObject {
  add(amount: number) {
    const count = (this.ctx.storage.kv.get<number>("count") ?? 0) + amount;
    this.ctx.storage.kv.put("count", count);
    return count;
  }
}

export default class Api extends WorkerEntrypoint<{ COUNTER: DurableObjectNamespace<Counter> }> {
  greet(name: string) {
    return `Hello, ${name}`;
  }

  override async fetch(request: Request) {
    const name = new URL(request.url).pathname.slice(1);
    return new Response(`${name}: ${await this.env.COUNTER.getByName(name).add(0)}`);
  }
}
