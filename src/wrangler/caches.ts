type Key = Request | URL | string;

export interface WorkerCache {
  match(key: Key, options?: { ignoreMethod?: boolean }): Promise<Response | undefined>;
  put(key: Key, response: Response): Promise<void>;
  delete(key: Key, options?: { ignoreMethod?: boolean }): Promise<boolean>;
}

export interface WorkerCaches {
  readonly default: WorkerCache;
  open(name: string): Promise<WorkerCache>;
}

/** The Worker that runs the operations, as it is called. */
export interface CacheUser {
  useCache<T>(name: string | undefined, method: keyof WorkerCache, args: unknown[]): Promise<T>;
}

export function cachesOf(user: CacheUser): WorkerCaches {
  const open = (name?: string): WorkerCache => ({
    match: async (key, options) => user.useCache(name, "match", [sendable(key), options]),
    put: async (key, response) => user.useCache(name, "put", [sendable(key), response]),
    delete: async (key, options) => user.useCache(name, "delete", [sendable(key), options]),
  });
  return { default: open(), open: async (name) => open(String(name)) };
}

/** Sending the caller's own request would use up its body. */
function sendable(key: Key): Request | string {
  if (typeof key === "string" || !("url" in key)) return String(key);
  return new Request(key.url, { method: key.method, headers: [...key.headers] });
}
