import type { EnvDescription, RemoteGateway } from "../bindings/protocol.js";
import { idScheme } from "../node/dev/durable-objects.js";
import { NODE_SERVICE } from "../node/dev/registration.js";
import { findWorker } from "../node/dev/registry.js";
import { connectDebugPort, type DebugPort } from "../node.js";
import { dispose } from "../platform/dispose.js";
import { messageOf } from "../trace/text.js";

/** What can be learned of a running Worker without running any of its code. */
export interface Survey {
  readonly name: string;
  readonly entrypoints: string[];
  readonly objects: string[];
  /** The kind of each, by its name. */
  readonly bindings: Record<string, string>;
  /** Why the rest is incomplete. */
  readonly note?: string;
}

type Explored = Record<string, { bindingName: string; className?: string }[]>;

/** A Worker that sits at a breakpoint must not hold up the list. */
const limits = { handshakeTimeoutMs: 5000, silenceTimeoutMs: 5000 };
const KINDS: Record<string, string> = {
  value: "var",
  namespace: "durable object",
  do: "durable object",
  workflows: "workflow",
};
const NO_GATEWAY = 'To see all it has, add to its main module: export { EnvGateway } from "capnp-jsrpc/gateway";';
const NO_EXPORTS = "Its named entrypoints show only from the compatibility date 2025-11-17.";

export async function survey(folders: readonly string[], name: string): Promise<Survey> {
  const empty = { name, entrypoints: [], objects: [], bindings: {} };
  let port: DebugPort | undefined;
  try {
    const entry = findWorker(folders, name);
    if (!entry) return { ...empty, note: "It is starting." };
    if (entry.userWorkerService === NODE_SERVICE) return { ...empty, note: "It is a Node service, of serveDev." };
    port = connectDebugPort(entry.debugPortAddress, { limits });
    return await ask(port, entry.userWorkerService, name);
  } catch (thrown) {
    return { ...empty, note: `It does not answer: ${messageOf(thrown)}` };
  } finally {
    port?.[dispose]();
  }
}

/** The gateway knows all bindings and exports. Miniflare's explorer knows the classes, and the storage of any Worker. */
async function ask(port: DebugPort, service: string, name: string): Promise<Survey> {
  const gateway = port.entrypoint(service, { entrypoint: "EnvGateway" }) as unknown as RemoteGateway;
  const [env, workers, namespaces] = await Promise.all([
    gateway.describeEnv().catch((thrown): EnvDescription | undefined => {
      if (/entrypoint|EnvGateway/i.test(messageOf(thrown))) return undefined;
      throw thrown;
    }),
    explore<{ name: string; bindings?: Explored }>(port, "local/workers"),
    explore<{ script: string; class: string }>(port, "workers/durable_objects/namespaces"),
  ]);
  const explored = workers.find((worker) => worker.name === name)?.bindings ?? {};
  const kinds = [
    ...(env?.bindings.map(([key, { kind }]) => [key, kind]) ?? []),
    ...Object.entries(explored).flatMap(([kind, found]) => found.map(({ bindingName }) => [bindingName, kind])),
  ];
  const exported = env?.exportNames.filter((key) => !key.startsWith("__")) ?? [];
  const fingerprints = env?.bindings.map(([, each]) => each.kind === "namespace" && each.fingerprint);
  const objects = new Set([
    ...namespaces.filter(({ script }) => script === name).map((each) => each.class),
    ...exported.filter((key) => fingerprints?.includes(idScheme(`${name}-${key}`).fromName(""))),
  ]);
  const isEntrypoint = (key: string) =>
    !objects.has(key) && !explored.workflows?.some((each) => each.className === key);
  return {
    name,
    entrypoints: [...new Set(["default", ...exported.filter(isEntrypoint).sort()])],
    objects: [...objects].sort(),
    bindings: Object.fromEntries(kinds.map(([key, kind]) => [key, KINDS[kind] ?? kind])),
    note: env ? (exported.length > 0 ? undefined : NO_EXPORTS) : NO_GATEWAY,
  };
}

/** Empty if the dev server has no explorer. */
async function explore<T>(port: DebugPort, path: string): Promise<T[]> {
  try {
    const url = `http://localhost/cdn-cgi/local/explorer/api/${path}`;
    return (await (await port.entrypoint("core:local-explorer").fetch(url)).json()).result ?? [];
  } catch {
    return [];
  }
}
