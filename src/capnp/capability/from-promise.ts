import { dispose } from "../../platform/dispose.js";
import type { Client, ClientClass } from "./client.js";
import { toRpcError } from "./error.js";
import { PromiseCapability } from "./promise.js";

/**
 * A client, which the caller owns, that can be called and sent at once. Its calls wait in order for the client that
 * `promise` gives, which is handed over, and fail if it rejects.
 */
export function clientFromPromise<Instance extends Client>(
  Interface: ClientClass<Instance>,
  promise: PromiseLike<NoInfer<Instance> | undefined>,
): Instance {
  const capability = new PromiseCapability();
  const client = new Interface(capability.dup());
  void Promise.resolve(promise)
    .then((given) => {
      if (!given?.$capability)
        throw new TypeError("The promise gave no client. To give a server, wrap it with serve().");
      capability.resolve(given.$live().dup());
      given[dispose]();
    })
    .catch((thrown) => capability.reject(toRpcError(thrown)))
    .finally(() => capability.release());
  return client;
}
