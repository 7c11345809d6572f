interface Builtins {
  async_hooks: typeof import("node:async_hooks");
  timers: typeof import("node:timers");
  "timers/promises": typeof import("node:timers/promises");
  util: typeof import("node:util");
  "stream/web": typeof import("node:stream/web");
  stream: typeof import("node:stream");
  zlib: typeof import("node:zlib");
}

/** Filled by the Node entry, for releases before `process.getBuiltinModule`. */
export const providedBuiltins: Partial<Builtins> = {};

/** One of Node's modules, where the runtime has it. An import would break the portable entry in browsers. */
export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] | undefined {
  return providedBuiltins[name] ?? (globalThis.process?.getBuiltinModule?.(name) as Builtins[Name] | undefined);
}
