import type { EventEmitter } from "node:events";
import { createRequire } from "node:module";

// What we use of wrangler and its dependencies. Naming their own types would make them dependencies of ours.

export interface Config {
  readonly name?: string;
  readonly configPath: string;
  readonly main?: string;
  readonly build: object;
  readonly account_id?: string;
  readonly compliance_region?: string;
  readonly compatibility_date?: string;
  readonly services?: readonly { readonly service: string }[];
  readonly durable_objects: { readonly bindings: readonly { readonly script_name?: string }[] };
  readonly workflows: readonly { readonly script_name?: string }[];
  readonly tail_consumers?: readonly { readonly service: string }[];
  readonly migrations: unknown;
  readonly exports: unknown;
  readonly d1_databases: readonly {
    readonly binding: string;
    readonly database_name?: string;
    readonly migrations_dir?: string;
    readonly migrations_pattern?: string;
    readonly migrations_table?: string;
  }[];
}

export interface Bundle {
  readonly path: string;
  readonly type: string;
  readonly entrypointSource: string;
  readonly entry: { readonly format: "modules" | "service-worker" };
  readonly modules: readonly { readonly name: string; readonly type?: string; readonly content: string | Buffer }[];
}

/** Miniflare's options for one Worker. */
export interface WorkerOptions {
  readonly name?: string;
  readonly durableObjects?: Record<string, { className: string; scriptName?: string; useSQLite?: boolean }>;
  readonly workflows?: Record<string, { scriptName?: string }>;
  readonly [option: string]: unknown;
}

interface DevEnv extends EventEmitter {
  readonly config: { set(input: object, throwErrors: true): Promise<unknown> };
  teardown(): Promise<void>;
}

export interface Wrangler {
  readonly unstable_DevEnv: new (controllers: object) => DevEnv;
  unstable_readConfig(args: { config: string; env?: string }, options?: { hideWarnings: true }): Config;
  unstable_getDevCompatibilityDate(): string;
  unstable_getDurableObjectClassNameToUseSQLiteMap(migrations: unknown, exports: unknown): Map<string, boolean>;
  unstable_getMiniflareWorkerOptions(
    config: Config,
    environment: string | undefined,
    options: object,
  ): { workerOptions: WorkerOptions; externalWorkers: WorkerOptions[] };
  unstable_convertConfigBindingsToStartWorkerBindings(config: Config): object;
  unstable_splitSqlQuery(sql: string): string[];
  maybeStartOrUpdateRemoteProxySession(
    worker: object,
  ): Promise<{ session?: { remoteProxyConnectionString: unknown; dispose(): Promise<void> } } | null>;
}

export interface Tools {
  readonly wrangler: Wrangler;
  readonly miniflare: {
    readonly Miniflare: new (
      options: object,
    ) => { ready: Promise<URL>; getCf(): Promise<Record<string, unknown>>; dispose(): Promise<void> };
    convertV4MiniflareOptions(options: object): object;
  };
  readonly esbuild: { build(options: object): Promise<{ outputFiles: { text: string }[] }> };
}

export function loadTools(wranglerPath: string): Tools {
  const require = createRequire(wranglerPath);
  const tools: Tools = {
    wrangler: require(wranglerPath),
    miniflare: require("miniflare"),
    esbuild: require("esbuild"),
  };
  if ("convertV4MiniflareOptions" in tools.miniflare) return tools;
  throw new Error("This wrangler is too old for startWorker(). Run: npm install --save-dev wrangler@latest");
}
