// What `startWorker` and its host, the process that runs wrangler, say to each other. Each request gets one reply.

export interface StartRequest {
  readonly wranglerPath: string;
  /** The first is the Worker that `url` leads to. */
  readonly configPaths: readonly string[];
  readonly environment?: string;
  readonly envFiles?: readonly string[];
  readonly main?: string | false;
  readonly persistPath?: string;
  readonly remoteBindings: boolean;
  readonly registryPath: string;
  /** The names of the services that Node classes stand behind. */
  readonly services: readonly string[];
}

/** The names under which a Worker and its helpers are in the registry. */
export interface WorkerNames {
  readonly name: string;
  readonly gateway: string;
  readonly companion: string;
}

export interface Started {
  readonly url: string;
  readonly cf: Record<string, unknown>;
  readonly workers: readonly WorkerNames[];
  /** The Workers that these bind to, and that must be running elsewhere. */
  readonly outsiders: readonly string[];
}

export interface Migrations {
  readonly binding: string;
  readonly table: string;
  readonly files: readonly { readonly name: string; readonly statements: readonly string[] }[];
}

export interface HostApi {
  start(request: StartRequest): Promise<Started>;
  migrations(request: { worker: string; database: string }): Migrations;
}

export type Reply = { readonly value: unknown } | { readonly error: string };
