import { createConnection, createServer } from "node:net";
import { bind, WebSocketPair, webSocketResponse } from "capnp-jsrpc";
import { connected, disposed, listening, served } from "../../node/support.js";

export const UPGRADE = { headers: { upgrade: "websocket" } };

/** A binding to an entrypoint, by each carrier. The options go to both ends. */
export const carriers = {
  async "plain HTTP"(entrypoint, options = {}) {
    const { env, props, ...shared } = options;
    return connected((await served(entrypoint, options)).address, shared);
  },
  HttpService: async (entrypoint, options?) => disposed(bind(entrypoint, options)),
};

/** A fetch handler that gives its end of each WebSocket to `use`, which accepts it if it likes. */
export const accepting = (use) => (request) => {
  const [theirs, ours] = new WebSocketPair();
  use(ours, request);
  return webSocketResponse(theirs);
};

export const next = (socket, type) => new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }));

/** A relay to a server of the test's. It passes `plan.left` bytes in `plan.direction`, and then drops both sockets. */
export function cuttingRelay(address, plan) {
  return listening(
    createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
      const far = createConnection({ host: "127.0.0.1", port: Number(address.split(":")[1]), allowHalfOpen: true });
      const own = { ...plan };
      let isCut = false;
      const pass = (from, to, direction) => {
        from.setNoDelay(true).on("error", () => to.destroy());
        from.on("end", () => to.end());
        from.on("data", (chunk) => {
          if (isCut) return;
          if (direction !== own.direction) return void to.write(chunk);
          to.write(chunk.subarray(0, own.left));
          own.left -= chunk.length;
          isCut = own.left < 0;
          // A FIN, which is the end that is hardest to tell from a clean one.
          if (isCut) for (const socket of [near, far]) socket.end();
        });
      };
      pass(near, far, "up");
      pass(far, near, "down");
    }),
  );
}
