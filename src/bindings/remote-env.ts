import { defineOwn } from "../clone/built-ins.js";
import { bindingOf } from "../jsrpc/stubs/proxies.js";
import { analyticsMethods } from "./analytics.js";
import { apiOf, Channel } from "./api.js";
import { chainsOf } from "./chain-proxies.js";
import { d1Methods } from "./d1.js";
import { type Forward, isHyperdrive, leadToDatabase } from "./hyperdrive.js";
import { kvMethods } from "./kv.js";
import { type IdScheme, namespaceOf } from "./namespace.js";
import {
  type ApiDescription,
  type Description,
  type EnvDescription,
  PROTOCOL,
  type RemoteGateway,
} from "./protocol.js";
import { queueMethods } from "./queue.js";
import { r2Methods } from "./r2.js";
import { serviceOf } from "./service.js";
import { workflowMethods } from "./workflow.js";

/** The way to make the ids of the namespace with this fingerprint, if it can be told from the Worker's exports. */
export type FindScheme = (fingerprint: string, exportNames: readonly string[]) => IdScheme | undefined;

const SPECIAL_METHODS: Partial<Record<ApiDescription["kind"], (channel: Channel, worker: EnvDescription) => object>> = {
  d1: d1Methods,
  kv: kvMethods,
  r2: r2Methods,
  queue: queueMethods,
  workflow: workflowMethods,
  other: analyticsMethods,
};

/**
 * The `env` of the Worker whose `EnvGateway` the binding leads to. Each of its bindings has its native API, and works
 * for as long as `binding` does. Vars and secrets are read once, now.
 */
export async function remoteEnv<Env = Record<string, unknown>>(binding: object): Promise<Env> {
  if (!bindingOf(binding)) {
    throw new TypeError("remoteEnv() takes a binding to an EnvGateway, such as connect() gives for its URL.");
  }
  return await envThrough<Env>(binding);
}

export async function envThrough<Env>(binding: object, findScheme?: FindScheme, forward?: Forward): Promise<Env> {
  const gateway = binding as RemoteGateway;
  const worker = await describe(gateway);
  const databases: Promise<void>[] = [];
  const build = (name: string, description: Description): unknown => {
    if (description.kind === "value") return description.value;
    if (description.kind === "service") return serviceOf(gateway, { binding: name });
    if (description.kind === "namespace") {
      return namespaceOf(gateway, name, description, findScheme?.(description.fingerprint, worker.exportNames));
    }
    const channel = new Channel(gateway, name);
    const hasChains = description.kind === "other" && worker.hasChains;
    const passOn = hasChains ? chainsOf(channel) : channel.run.bind(channel);
    const api = apiOf(description, passOn, SPECIAL_METHODS[description.kind]?.(channel, worker));
    if (hasChains && isHyperdrive(description)) databases.push(leadToDatabase(api, name, channel, forward));
    return api;
  };
  const env = {};
  for (const [name, description] of worker.bindings) defineOwn(env, name, build(name, description));
  await Promise.all(databases);
  return env as Env;
}

async function describe(gateway: RemoteGateway): Promise<EnvDescription> {
  let description: EnvDescription;
  try {
    description = await gateway.describeEnv();
  } catch (cause) {
    if (!String((cause as Error)?.message).includes("describeEnv")) throw cause;
    const remedy = "Serve one with acceptRpc(request, EnvGateway, { env, authorize }).";
    throw new TypeError(`This binding does not lead to an EnvGateway. ${remedy}`, { cause });
  }
  if (description.protocol === PROTOCOL) return description;
  throw new Error("The Worker's EnvGateway is of another release of capnp-jsrpc. Use the same release at both ends.");
}
