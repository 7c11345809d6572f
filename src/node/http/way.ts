import type { Agent, ClientRequestArgs } from "node:http";
import { isIP, type Socket } from "node:net";
import type { HeaderList } from "../../features/http/message.js";
import { inNewContext } from "../../platform/async-context.js";
import type { Target } from "../net/dial.js";
import type { Opening } from "../net/opening.js";
import type { HeaderSource } from "./headers.js";
import { throughProxy } from "./proxy.js";
import { processVariables, proxyFor, variablesOf } from "./proxy-variables.js";

/** How a binding reaches its server: directly, through a proxy, or by the application's agent. */
export interface Way extends Target {
  readonly headers: HeaderSource;
  readonly proxy?: URL;
  readonly agent?: Agent;
}

/** Checks the `agent` option. Without one, the proxy variables decide. */
export function wayTo(target: Target, headers: HeaderSource, agent: Agent | undefined): Way {
  const secure = target.tls !== undefined;
  if (agent !== undefined) checkAgent(agent, secure);
  // Without TLS, an agent with Node's `proxyEnv` would ask its proxy for no tunnel.
  const variables = agent ? !secure && variablesOf(agent) : processVariables(secure);
  const { address } = target;
  if (!variables || address.path !== undefined) return { ...target, headers, agent };
  const proxy = proxyFor(variables, address.host ?? "127.0.0.1", address.port, secure);
  return { ...target, headers, ...(proxy ? { proxy } : { agent }) };
}

function checkAgent(agent: Agent, secure: boolean): void {
  // Agents that serve both schemes have a getter here.
  const protocol = Object.getOwnPropertyDescriptor(Object(agent), "protocol")?.value;
  if ("addRequest" in Object(agent) && protocol !== (secure ? "http:" : "https:")) return;
  throw new TypeError(`agent must be an Agent of ${secure ? "node:https, since this address has TLS" : "node:http"}.`);
}

/** Whether a dial has anything to wait for but its own socket, and so needs an `Opening`. */
export function mustWait({ headers, proxy, agent }: Way): boolean {
  return typeof headers === "function" || proxy !== undefined || agent !== undefined;
}

export async function headersFor({ headers }: Way, opening: Opening | undefined): Promise<HeaderList> {
  if (typeof headers !== "function") return headers;
  return opening ? opening.within(headers(), "the headers function") : headers();
}

/** The options of a request that goes by the application's agent. */
export function byAgent({ agent, address, tls }: Way): ClientRequestArgs {
  if (address.path !== undefined) return { ...tls, agent, socketPath: address.path };
  const { host = "127.0.0.1", port } = address;
  // The agent would take the name to check from the Host header, which is the caller's to choose.
  return { ...(tls && { servername: isIP(host) ? "" : host }), ...tls, agent, host, port };
}

/** The callback by which a `createConnection` of node:http gives a socket that it does not have at once. */
export type Made = (error: Error | null, socket?: Socket) => void;

export function tunnelTo(way: Way, proxy: URL, opening: Opening, made: Made): undefined {
  inNewContext(() => throughProxy(proxy, way, opening)).then(
    (socket) => made(null, socket),
    (error) => made(error),
  );
}
