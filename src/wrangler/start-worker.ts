import { join } from "node:path";
import { ignore } from "../capnp/capability/capability.js";
import { isPlainObject } from "../clone/built-ins.js";
import type { Entrypoint } from "../jsrpc/session/entrypoint.js";
import { REFERENCE, referenceOf } from "../jsrpc/stubs/reference.js";
import { connectDev, type DevWorker } from "../node/dev/connect-dev.js";
import { type DevService, serveDev } from "../node/dev/serve-dev.js";
import { asyncDispose, dispose } from "../platform/dispose.js";
import { applyMigrations, type Database } from "./apply-migrations.js";
import { type CacheUser, cachesOf, type WorkerCaches } from "./caches.js";
import { type EventSender, type Events, eventsOf } from "./events.js";
import { HostProcess } from "./host-process.js";
import type { WorkerNames } from "./messages.js";
import { Neighbours } from "./neighbours.js";
import { requestFor, type StartOptions } from "./options.js";

export type { StartOptions };

/** What each Worker of a `startWorker` has. */
interface ProjectWorker<Env> extends Events, Pick<DevWorker, "entrypoint" | "durableObjects"> {
  /** Its bindings, each with its native API. */
  readonly env: Env;
  /** The caches that the Worker itself uses. */
  readonly caches: WorkerCaches;
  /** Applies the project's migrations that this D1 binding has not had yet, and gives their names. */
  applyD1Migrations(binding: string): Promise<string[]>;
}

/** A running project. Disposing of it stops it. */
export interface StartedWorker<Env = Record<string, unknown>, Cf = Record<string, unknown>>
  extends ProjectWorker<Env>,
    AsyncDisposable,
    Disposable {
  /** Where it takes HTTP requests, on loopback. */
  readonly url: URL;
  /** What a request's `cf` is. */
  readonly cf: Cf;
  /** For code that runs in Node, where tasks go on without being told to. Its methods do nothing. */
  readonly ctx: { waitUntil(task: Promise<unknown>): void; passThroughOnException(): void; props: object };
  /** Another of the Workers of `configPath`, by its name. */
  worker<OtherEnv = Record<string, unknown>>(name: string): Promise<ProjectWorker<OtherEnv>>;
  /** Resolves once its processes and temporary files are gone. */
  dispose(): Promise<void>;
}

/**
 * Builds and starts a Workers project with its own wrangler, and resolves once it can be called. The Worker needs no
 * change. It stands in for wrangler's `getPlatformProxy`.
 */
export async function startWorker<Env = Record<string, unknown>, Cf = Record<string, unknown>>(
  options: StartOptions = {},
): Promise<StartedWorker<Env, Cf>> {
  const request = requestFor(options);
  const host = new HostProcess(request.persistPath === undefined);
  const registryPath = join(host.scratch, "registry");
  const neighbours = new Neighbours(registryPath);
  const services: DevService[] = [];
  const connections = new Map<string, DevWorker>();
  let stopped: Promise<void> | undefined;

  const stop = (): Promise<void> => {
    stopped ??= (async () => {
      neighbours.leave();
      for (const connection of connections.values()) connection[dispose]();
      await Promise.all([host.stop(), ...services.map((service) => service.close({ timeoutMs: 0 }))]);
    })();
    return stopped;
  };
  const reach = (name: string): DevWorker => {
    if (stopped) throw new Error("The Worker was used after its disposal.");
    const connection = connections.get(name) ?? connectDev(name, { registryPath });
    connections.set(name, connection);
    return connection;
  };
  // Two runs at once would both find the same migration pending.
  let migrating: Promise<unknown> = Promise.resolve();

  async function open<Bindings>(names: WorkerNames, url: string): Promise<ProjectWorker<Bindings>> {
    const { entrypoint, durableObjects } = reach(names.name);
    const companion = reach(names.companion).entrypoint() as unknown as EventSender & CacheUser;
    const env = await reach(names.gateway).env<Record<string, unknown>>();
    return {
      env: env as Bindings,
      entrypoint,
      durableObjects,
      caches: cachesOf(companion),
      ...eventsOf(companion, names.companion, url),
      applyD1Migrations(database) {
        const applied = migrating.then(async () => {
          const migrations = await host.ask("migrations", { worker: names.name, database });
          return applyMigrations(env[migrations.binding] as Database, migrations);
        });
        migrating = applied.catch(ignore);
        return applied;
      },
    };
  }

  try {
    // Miniflare reads the registry as it starts, so these are there for the first call.
    for (const [name, service] of Object.entries(options.services ?? {})) {
      const { default: main = {}, ...exports } = entrypointsOf(service);
      services.push(await serveDev(name, main, { exports, registryPath }));
    }
    const { url, cf, workers, outsiders } = await host.ask("start", { ...request, registryPath });
    const names = workers.map(({ name }) => name);
    neighbours.join(names, outsiders);
    const started: StartedWorker<Env, Cf> = {
      ...(await open<Env>(workers[0], url)),
      url: new URL(url),
      cf: frozen(cf) as Cf,
      ctx: { waitUntil() {}, passThroughOnException() {}, props: {} },
      async worker(name) {
        if (names.includes(name)) return open(workers[names.indexOf(name)], url);
        throw new TypeError(`No Worker named "${name}" was started. These were: ${names.join(", ")}.`);
      },
      dispose: stop,
      [asyncDispose]: stop,
      [dispose]: () => void stop().catch(ignore),
    };
    // For `stats` and `onBroken`.
    return Object.defineProperty(started, REFERENCE, { value: referenceOf(reach(names[0])) });
  } catch (thrown) {
    await stop();
    throw thrown;
  }
}

/** An object of handlers has neither a `default` nor a class among its members. */
function entrypointsOf(service: Entrypoint): Record<string, Entrypoint> {
  const isClass = (value: unknown): boolean => typeof value === "function" && /^class\b/.test(String(value));
  const isModule = "default" in Object(service) || (isPlainObject(service) && Object.values(service).some(isClass));
  return isModule ? (service as Record<string, Entrypoint>) : { default: service };
}

function frozen(value: unknown): unknown {
  if (Object(value) === value) Object.values(value as object).forEach(frozen);
  return Object.freeze(value);
}
