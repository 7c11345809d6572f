/** Whether this is a Worker. */
export const isWorkerd: boolean = globalThis.navigator?.userAgent === "Cloudflare-Workers";

/** A global that only some runtimes have, or that is chosen by name. */
export function globalNamed<Value>(name: string): Value | undefined {
  return (globalThis as Record<string, unknown>)[name] as Value | undefined;
}

export function isGlobalScope(value: unknown): boolean {
  return value === globalThis;
}

export function environmentVariable(name: string): string | undefined {
  try {
    return globalThis.process?.env?.[name];
  } catch {
    // Deno without permission to read the environment.
    return undefined;
  }
}

/** The major version of one of Node's parts, such as `undici`. NaN in other runtimes. */
export function majorVersion(part: string): number {
  return Number.parseInt(globalThis.process?.versions?.[part] ?? "", 10);
}

/** For an error that has nobody to go to. */
export function logError(thrown: unknown): void {
  console.error(thrown);
}

export function logWarning({ message, cause }: Error): void {
  console.warn(`capnp-jsrpc: ${message}`, ...(cause === undefined ? [] : [cause]));
}
