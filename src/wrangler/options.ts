import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Entrypoint } from "../jsrpc/session/entrypoint.js";
import type { StartRequest } from "./messages.js";
import { findConfig, findWrangler } from "./project.js";

/** Options of `startWorker`. Paths are relative to the working directory, except for `envFiles`. */
export interface StartOptions {
  /** The config, or those of several Workers, the main one first. Default: the one that wrangler would find. */
  readonly configPath?: string | URL | readonly (string | URL)[];
  /** The name of one of the config's environments. */
  readonly environment?: string;
  /** Files of secrets to read in place of `.dev.vars` and `.env`, relative to the config. */
  readonly envFiles?: readonly string[];
  /** Where data is kept. Default: `.wrangler/state/v3`, as under `wrangler dev`. With `false`, it starts empty. */
  readonly persist?: boolean | { readonly path: string };
  /** With `false`, bindings that are marked `remote` are local too. */
  readonly remoteBindings?: boolean;
  /** A module to run in place of the config's `main` and its build, or `false` for none. */
  readonly main?: string | false;
  /** What stands behind service bindings, by their `service`: a class, or `{ default, ...namedEntrypoints }`. */
  readonly services?: Readonly<Record<string, Entrypoint>>;
}

const isText = (value: unknown): boolean => typeof value === "string";
const isPath = (value: unknown): boolean => isText(value) || value instanceof URL;
const CHECKS: Record<keyof StartOptions, [isValid: (value: never) => boolean, expected: string]> = {
  configPath: [(value) => [value].flat().length > 0 && [value].flat().every(isPath), "a path, or a list of paths"],
  environment: [isText, "a name"],
  envFiles: [(value: unknown) => Array.isArray(value) && value.every(isText), "a list of paths"],
  persist: [(value) => typeof value === "boolean" || isText(Object(value).path), "a boolean, or { path }"],
  remoteBindings: [(value) => typeof value === "boolean", "a boolean"],
  main: [(value) => value === false || isText(value), "a path, or false"],
  services: [(value) => Object(value) === value && !Array.isArray(value), "an object, such as { pricing: Pricing }"],
};

export function requestFor(options: StartOptions): Omit<StartRequest, "registryPath"> {
  if (Object(options) !== options) throw new TypeError("startWorker() takes options, such as { configPath }.");
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(CHECKS, name)) {
      throw new TypeError(`Unknown option "${name}". The options are: ${Object.keys(CHECKS).join(", ")}.`);
    }
    const [isValid, expected] = CHECKS[name as keyof StartOptions];
    if (value !== undefined && !isValid(value as never)) throw new TypeError(`${name} must be ${expected}.`);
  }
  const { configPath = findConfig(), environment, envFiles, persist = true, main } = options;
  if (configPath === undefined) {
    throw new Error(
      `No wrangler.jsonc, wrangler.json or wrangler.toml is in or above ${process.cwd()}. Set configPath.`,
    );
  }
  const configPaths = [configPath].flat().map((path) => (path instanceof URL ? fileURLToPath(path) : resolve(path)));
  return {
    wranglerPath: findWrangler(configPaths[0]),
    configPaths,
    environment,
    envFiles,
    main: main && resolve(main),
    persistPath: persist ? resolve(persist === true ? ".wrangler/state/v3" : persist.path) : undefined,
    remoteBindings: options.remoteBindings ?? true,
    services: Object.keys(options.services ?? {}),
  };
}
