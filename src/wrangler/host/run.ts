import { dirname, join } from "node:path";
import type { Started, StartRequest } from "../messages.js";
import { buildOurs, buildWorker } from "./build.js";
import { disposeAtEnd } from "./ending.js";
import type { Bundle, Config, Tools, WorkerOptions, Wrangler } from "./tools.js";
import { emptyBundle, workersFor } from "./workers.js";

/** Each config by its Worker's name, with the changes that the options ask for. */
export function readConfigs(wrangler: Wrangler, request: StartRequest): Map<string, Config> {
  const configs = new Map<string, Config>();
  for (const path of request.configPaths) {
    const read = wrangler.unstable_readConfig({ config: path, env: request.environment });
    const name = read.name ?? "worker";
    if (configs.has(name) || request.services.includes(name)) {
      throw new Error(`The name "${name}" of ${path} is taken, by another config or by one of the services.`);
    }
    const isReplaced = configs.size === 0 && request.main !== undefined;
    configs.set(name, {
      ...read,
      ...(isReplaced && { main: request.main || undefined, build: {}, no_bundle: false }),
      name,
      compatibility_date: read.compatibility_date ?? wrangler.unstable_getDevCompatibilityDate(),
      services: read.services?.map((each) =>
        request.services.includes(each.service) ? { ...each, remote: false } : each,
      ),
    });
  }
  const bound = new Set([...configs.values()].flatMap(({ services = [] }) => services.map(({ service }) => service)));
  const stray = request.services.find((name) => !bound.has(name));
  if (stray === undefined) return configs;
  const known = [...bound].join(", ") || "none";
  throw new Error(`No binding leads to the service "${stray}". The services of the config are: ${known}.`);
}

/** Runs all the Workers in one workerd, where they share their data and call each other directly. */
export async function run(
  tools: Tools,
  configs: Map<string, Config>,
  request: StartRequest,
  scratch: string,
): Promise<Started> {
  const build = (config: Config): Bundle | Promise<Bundle> =>
    config.main ? buildWorker(tools, config, request) : emptyBundle(scratch);
  const [additions, companion, bundles] = await Promise.all([
    buildOurs(tools, "additions"),
    buildOurs(tools, "companion"),
    Promise.all([...configs.values()].map(build)),
  ]);
  const started = [];
  const workers = new Map<string | undefined, WorkerOptions>();
  for (const [index, [name, config]] of [...configs].entries()) {
    const { workerOptions, externalWorkers } = await bindingsOf(tools.wrangler, config, request);
    matchStorage(tools.wrangler, workerOptions, configs);
    const made = workersFor(name, workerOptions, bundles[index], { additions, companion });
    started.push(made.names);
    for (const worker of [...made.workers, ...externalWorkers]) workers.set(worker.name, worker);
  }
  // Miniflare keeps there the data that does not persist. A custom build has had the usual folder.
  Object.assign(process.env, { TMPDIR: scratch, TEMP: scratch, TMP: scratch });
  const { Miniflare, convertV4MiniflareOptions } = tools.miniflare;
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      host: "127.0.0.1",
      port: 0,
      rootPath: dirname(request.configPaths[0]),
      resourcePersistencePath: request.persistPath,
      resourceTmpPath: join(scratch, "resources"),
      unsafeDevRegistryPath: request.registryPath,
      unsafeTriggerHandlers: true,
      workers: [...workers.values()],
    }),
  );
  disposeAtEnd(() => miniflare.dispose());
  const url = String(await miniflare.ready);
  const isOutside = (name: string): boolean => !configs.has(name) && !request.services.includes(name);
  const outsiders = [...new Set([...configs.values()].flatMap(boundWorkers))].filter(isOutside);
  return { url, cf: await miniflare.getCf(), workers: started, outsiders };
}

async function bindingsOf(wrangler: Wrangler, config: Config, request: StartRequest) {
  const bindings = wrangler.unstable_convertConfigBindingsToStartWorkerBindings(config);
  const { name, account_id, compliance_region: complianceRegion } = config;
  // It starts nothing unless a binding is remote.
  const remote = request.remoteBindings
    ? (await wrangler.maybeStartOrUpdateRemoteProxySession({ name, bindings, account_id, complianceRegion }))?.session
    : undefined;
  if (remote) disposeAtEnd(() => remote.dispose());
  const { workerOptions, externalWorkers } = wrangler.unstable_getMiniflareWorkerOptions(config, request.environment, {
    envFiles: request.envFiles,
    remoteProxyConnectionString: remote?.remoteProxyConnectionString,
    overrides: { enableContainers: false },
  });
  // The build has applied the rules. A cron that fired by itself would disturb a test.
  const { modulesRules, cronTriggers, ...kept } = workerOptions;
  return { workerOptions: kept, externalWorkers };
}

/** Only a class's own config says whether it uses SQLite, and Miniflare wants every binding to it to agree. */
function matchStorage(wrangler: Wrangler, { durableObjects = {} }: WorkerOptions, configs: Map<string, Config>): void {
  for (const binding of Object.values(durableObjects)) {
    const owner = configs.get(binding.scriptName ?? "");
    if (!owner) continue;
    const classes = wrangler.unstable_getDurableObjectClassNameToUseSQLiteMap(owner.migrations, owner.exports);
    binding.useSQLite = classes.get(binding.className);
  }
}

function boundWorkers({ services = [], tail_consumers = [], durable_objects, workflows }: Config): string[] {
  return [
    ...[...services, ...tail_consumers].map(({ service }) => service),
    ...[...durable_objects.bindings, ...workflows].flatMap(({ script_name }) => script_name ?? []),
  ];
}
