import { calls } from "./cases/calls.js";
import { context } from "./cases/context.js";
import { errors } from "./cases/errors.js";
import { fetching } from "./cases/fetch.js";
import { order } from "./cases/order.js";
import { ownership } from "./cases/ownership.js";
import { signals } from "./cases/signals.js";
import { sockets } from "./cases/sockets.js";
import { streams } from "./cases/streams.js";
import { values } from "./cases/values.js";
import { webSockets } from "./cases/web-sockets.js";
import { dispose } from "./helpers.js";

/**
 * Every case, by name. A case is `async (svc, { own, caller, callee })`: `svc` is a binding to `Service`,
 * `own(x)` returns `x` and disposes it when the case ends, and the other two describe the ends of the pairing.
 */
export const cases = {
  ...values,
  ...calls,
  ...ownership,
  ...streams,
  ...signals,
  ...errors,
  ...order,
  ...context,
  ...fetching,
  ...webSockets,
  ...sockets,
};

export async function runCase(svc, { name, caller, callee, timeout }) {
  const owned = [];
  const own = (value) => {
    owned.push(value);
    return value;
  };
  let timer;
  const expired = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`The case did not finish in ${timeout} ms.`)), timeout);
  });
  try {
    await Promise.race([cases[name](svc, { own, caller, callee }), expired]);
  } finally {
    clearTimeout(timer);
    owned.reverse().forEach(dispose);
  }
}
