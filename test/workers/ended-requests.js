// A Worker that calls Node, in requests that workerd ends where they stand.
import { DurableObject } from "cloudflare:workers";
import { connectOver, currentCall, webSocketTransport } from "capnp-jsrpc";

const dial = () => connectOver(() => webSocketTransport("ws://node.test/"));

export class Room extends DurableObject {
  async fetch(request) {
    const api = dial();
    const abort = () => this.ctx.abort("reset");
    const ways = {
      "/reset/callback": () => api.notify(abort),
      "/reset/disposer": () => api.notify(Object.assign(() => {}, { [Symbol.dispose]: abort })),
      // The call has queued a job, whose microtask will never run.
      "/reset/queued": async () => {
        await api.add(1, 2);
        api.notify(
          Object.assign(() => {}, { [Symbol.dispose]() {} }),
          Symbol(),
        );
        abort();
      },
    };
    await ways[new URL(request.url).pathname]();
    await scheduler.wait(10_000);
  }
}

/** A mistake, since its socket belongs to one request. It must cost an error at most. */
let shared;

function seesCall() {
  try {
    return Boolean(currentCall());
  } catch {
    return false;
  }
}

export default {
  async fetch(request, env) {
    const { pathname } = new URL(request.url);
    if (pathname.startsWith("/reset"))
      return env.ROOMS.getByName(pathname)
        .fetch(request)
        .catch(({ message }) => new Response(message));
    if (pathname === "/shared") {
      shared ??= dial();
      return Response.json(await shared.add(1, 2).catch(({ retryable }) => ({ retryable })));
    }
    using api = dial();
    return Response.json([await api.add(1, 2), await api.notify(() => "called"), seesCall()]);
  },
};
