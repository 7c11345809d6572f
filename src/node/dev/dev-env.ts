import { envThrough, type FindScheme } from "../../bindings/remote-env.js";
import { Binding } from "../../jsrpc/service/binding.js";
import { referenceOf } from "../../jsrpc/stubs/reference.js";
import { now, sleep } from "../../platform/timers.js";
import { DebugLink } from "./debug-port.js";
import { idScheme } from "./durable-objects.js";

const RETRY_MS = 50;
const EXPORT_LINE = 'export { EnvGateway } from "capnp-jsrpc/gateway";';
/** How releases of workerd, and Vite, say that an entrypoint is missing. */
const NO_GATEWAY = /entrypoint.* not found|"EnvGateway"|lead to an EnvGateway/i;
/** Vite announces a Worker a moment before it can load the Worker's code. */
const VITE_IS_STARTING = /(environment|runner) not initialized/i;

/** The `env` of a Worker in a dev server. `keyOf` gives the unique key of a Durable Object class of that Worker. */
export async function devEnv<Env>(
  worker: string,
  gateway: object,
  keyOf: (className: string) => string,
  patienceMs: number,
): Promise<Env> {
  // A binding does not tell its class, but only the right class's key gives the id that the Worker made.
  const findScheme: FindScheme = (fingerprint, exportNames) =>
    exportNames.map((name) => idScheme(keyOf(name))).find((scheme) => scheme.fromName("") === fingerprint);
  const binding = referenceOf(gateway);
  const link = binding instanceof Binding && binding.destination.link;
  const forward = link instanceof DebugLink ? link.forwarders.forward : undefined;
  for (const deadline = now() + patienceMs; ; await sleep(RETRY_MS)) {
    try {
      return await envThrough<Env>(gateway, findScheme, forward);
    } catch (cause) {
      const message = String((cause as Error)?.message);
      // Asking changes nothing, so a question that a reload has cut off is safe to repeat.
      const wasCutOff = (cause as { retryable?: true })?.retryable;
      if ((wasCutOff || VITE_IS_STARTING.test(message)) && now() < deadline) continue;
      if (!NO_GATEWAY.test(message)) throw cause;
      const remedy = `Add this to its main module:\n\n  ${EXPORT_LINE}\n`;
      throw new Error(`The Worker "${worker}" does not hand out its env. ${remedy}`, { cause });
    }
  }
}
