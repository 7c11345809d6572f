import { DurableObject, WorkerEntrypoint, waitUntil } from "cloudflare:workers";

export class Room extends DurableObject {
  tell(listener) {
    return listener(this.ctx.id.name);
  }
}

export class Names extends WorkerEntrypoint {
  name() {
    return "shop";
  }
}

const later = (env, key, value, ms = 100) => scheduler.wait(ms).then(() => env.KV.put(key, value));

export default {
  fetch: async (request) => (await caches.default.match("http://shop.example/cached")) ?? new Response(request.method),
  scheduled(controller, env, ctx) {
    if (controller.cron === "bad") {
      controller.noRetry();
      throw new Error("A bad cron.");
    }
    ctx.waitUntil(later(env, "scheduled", `${controller.cron} ${controller.scheduledTime}`));
  },
  queue(batch, env, ctx) {
    for (const message of batch.messages) message.body.retry ? message.retry({ delaySeconds: 5 }) : message.ack();
    ctx.waitUntil(later(env, "queue", `${batch.queue} ${batch.messages.length}`));
  },
  async email(message, env, ctx) {
    if (message.from.startsWith("spam")) return message.setReject("No, thanks.");
    waitUntil(later(env, "email", await new Response(message.raw).text(), 400));
    ctx.waitUntil(scheduler.wait(50).then(() => message.forward("boss@shop.example")));
  },
};
