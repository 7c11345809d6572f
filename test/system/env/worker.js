import { DurableObject, RpcTarget, WorkerEntrypoint, WorkflowEntrypoint } from "cloudflare:workers";
import { serveGateway } from "./deployed.js";
import { record } from "./operations.ts";

export { EnvGateway } from "capnp-jsrpc/gateway";

class Tally extends RpcTarget {
  #total = 0;
  add(amount) {
    this.#total += amount;
    return this.#total;
  }
  get total() {
    return this.#total;
  }
}

async function answer(request) {
  const { pathname } = new URL(request.url);
  if (request.headers.get("upgrade") === "websocket") {
    const [client, server] = Object.values(new WebSocketPair());
    server.accept();
    server.addEventListener("message", ({ data }) => server.send(`${data} at ${request.url}`));
    return new Response(null, { status: 101, webSocket: client });
  }
  if (pathname === "/moved") return Response.redirect(new URL("/there", request.url), 307);
  if (pathname === "/throws") throw new RangeError("No such page.");
  if (pathname === "/never") await scheduler.wait(3000);
  if (pathname === "/menu") return new Response("tea");
  if (pathname === "/empty") return new Response(null, { status: 204 });
  if (pathname === "/packed") return new Response("packed text", { headers: { "content-encoding": "gzip" } });
  const headers = ["content-type", "content-length", "x-note"].map((name) => request.headers.get(name));
  const seen = { method: request.method, url: request.url, headers, body: await request.text() };
  return Response.json(seen, { status: 201, statusText: "Made", headers: { "x-answer": "yes" } });
}

/** What the service and the object have in common. */
const withCalls = (Base) =>
  class extends Base {
    get motto() {
      return "fresh";
    }
    echo(value) {
      return value;
    }
    fail() {
      throw Object.assign(new RangeError("Out of tea."), { code: 7 });
    }
    tally() {
      return new Tally();
    }
    wrapped() {
      return { tally: new Tally() };
    }
    async each(items, callback) {
      const results = [];
      for (const item of items) results.push(await callback(item));
      return results;
    }
    async shout(stream) {
      return new Response((await new Response(stream).text()).toUpperCase()).body;
    }
    fetch(request) {
      return answer(request);
    }
  };

export class Tools extends withCalls(WorkerEntrypoint) {
  props() {
    return this.ctx.props;
  }
}

export class Cart extends withCalls(DurableObject) {
  #items = [];
  #listener;
  add(item) {
    this.#items.push(item);
  }
  items() {
    return this.#items;
  }
  identity() {
    return { id: String(this.ctx.id), name: this.ctx.id.name };
  }
  listen(listener) {
    this.#listener = listener.dup();
  }
  async tell(news) {
    using listener = this.#listener;
    return await listener(news);
  }
  crash() {
    this.ctx.abort("Crashed.");
  }
}

/** Collects what the queue's consumer gets. */
export class Inbox extends DurableObject {
  #bodies = [];
  deliver(bodies) {
    this.#bodies.push(...bodies);
  }
  async take(count) {
    while (this.#bodies.length < count) await scheduler.wait(10);
    return this.#bodies.splice(0);
  }
}

export class Flow extends WorkflowEntrypoint {
  async run({ payload }, step) {
    const extra = payload.waits ? (await step.waitForEvent("go", { type: "go" })).payload : 0;
    return step.do("double", async () => payload.n * 2 + extra);
  }
}

/** Does inside the Worker what the tests do outside it. */
export class Inside extends WorkerEntrypoint {
  record(group, tag) {
    return record(group, this.env, tag);
  }
  edition() {
    return "first edition";
  }
  async pricing() {
    const { PRICING, PRICING_ADMIN } = this.env;
    using basket = PRICING.basket();
    const response = await PRICING.fetch("https://pricing.test/list?all", { method: "POST", body: "tea" });
    return {
      price: await PRICING.price("tea"),
      pipelined: await basket.add(2),
      calledBack: await PRICING.ask((question) => `${question}!`),
      streamed: await new Response(await PRICING.shout(new Response("quiet").body)).text(),
      burst: (await Promise.all(Array.from({ length: 100 }, () => PRICING.price("tea")))).length,
      failure: await PRICING.fail().catch(String),
      props: await PRICING_ADMIN.props(),
      fetched: await response.text(),
    };
  }
}

export default {
  fetch: serveGateway,
  queue({ messages }, env) {
    return env.INBOX.getByName("inbox").deliver(messages.map(({ body }) => body));
  },
};
