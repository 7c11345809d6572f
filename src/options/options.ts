import { logError, logWarning } from "../platform/globals.js";
import { runHook } from "../platform/hooks.js";
import type { Autogates } from "./autogates.js";
import { type Compatibility, type CompatibilityFlag, resolveCompatibility } from "./compatibility.js";
import type { Interceptors } from "./interceptors.js";
import { type Limits, limitsFrom } from "./limits.js";
import type { ValueType } from "./value-types.js";

/** Options that both ends take. */
export interface Options {
  /** What this end can do besides its entry's own, such as `[streams]` for `capnp-jsrpc/client`. */
  readonly features?: readonly { readonly name: string }[];
  /** The host in the CONNECT request, as in workerd's config. Default `"jsrpc"`. */
  readonly capnpConnectHost?: string;
  /** `"rpc-use-external-pusher": false` makes this end's calls use StreamSink, for an older workerd. */
  readonly autogates?: Autogates;
  /** Chooses the defaults of the flags, as in a Worker. Without it, those of 2026-04-21. */
  readonly compatibilityDate?: string;
  readonly compatibilityFlags?: readonly (CompatibilityFlag | (string & {}))[];
  readonly limits?: Partial<Limits>;
  /** How long a call that this end makes may take, before it rejects with a `TimeoutError`. Default: no limit. */
  readonly timeoutMs?: number;
  /** Stand around every call that this end makes or serves. They do not see `fetch()` or `connect()`. */
  readonly interceptors?: Interceptors;
  /** Whether errors take their stacks to the peer. Default false. */
  readonly sendStacks?: boolean;
  /** Gives what the peer is sent in place of an error or a reason of this end's. Undefined leaves it as it is. */
  readonly onSendError?: (error: unknown) => unknown;
  /** The application's own types, which then travel by value. Give both ends the same ones. */
  readonly types?: readonly ValueType[];
  /** Hears of leaked stubs and streams, and of errors that have no caller to go to. Default `console.warn`. */
  readonly onWarning?: (warning: Error) => void;
}

const OPTIONS: readonly (keyof Options)[] = [
  "features",
  "capnpConnectHost",
  "autogates",
  "compatibilityDate",
  "compatibilityFlags",
  "limits",
  "timeoutMs",
  "interceptors",
  "sendStacks",
  "onSendError",
  "types",
  "onWarning",
];

/** The core's options once they are checked, with every default filled in. A feature checks its own. */
export interface ResolvedOptions extends Compatibility {
  readonly capnpConnectHost: string;
  readonly limits: Limits;
  readonly sendStacks: boolean;
  readonly timeoutMs: number | undefined;
  /** Never throws. */
  warn(warning: Error): void;
}

/** Refuses a misspelled option, which would otherwise do nothing. */
export function checkOptionNames(options: object, valid: readonly string[]): void {
  // `serve(Api, 9000)` would otherwise listen on some other port.
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(`The options must be an object, with any of: ${valid.join(", ")}.`);
  }
  for (const name of Object.keys(options)) {
    if (!valid.includes(name)) throw new TypeError(`Unknown option "${name}". The options are: ${valid.join(", ")}.`);
  }
}

export function checkTimeout(timeoutMs: number | undefined): number | undefined {
  if (timeoutMs === undefined || (typeof timeoutMs === "number" && timeoutMs >= 0)) return timeoutMs;
  throw new TypeError("timeoutMs must be a number of milliseconds, 0 or more, or Infinity for no limit.");
}

/** Checks `options`, which may also hold the names in `others`. `defaults` replace those of the limits. */
export function resolveOptions(
  options: Options,
  others: readonly string[] = [],
  defaults?: Partial<Limits>,
): ResolvedOptions {
  checkOptionNames(options, [...OPTIONS, ...others]);
  const { capnpConnectHost = "jsrpc", sendStacks = false, onWarning = logWarning } = options;
  if (typeof capnpConnectHost !== "string" || !/^[!-~]+$/.test(capnpConnectHost)) {
    throw new TypeError("capnpConnectHost must be a name of printable ASCII characters, without spaces.");
  }
  if (typeof sendStacks !== "boolean") throw new TypeError("sendStacks must be true or false.");
  if (typeof onWarning !== "function") throw new TypeError("onWarning must be a function.");
  return {
    ...resolveCompatibility(options.compatibilityDate, options.compatibilityFlags),
    capnpConnectHost,
    sendStacks,
    timeoutMs: options.timeoutMs,
    limits: limitsFrom(options.limits, defaults),
    warn: (warning) => runHook(() => onWarning(warning), logError),
  };
}
