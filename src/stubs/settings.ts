import { type CloneLimits, DEFAULT_CLONE_LIMITS } from "../clone/limits.js";
import { type Context, Scope } from "../externals/context.js";
import { type Autogates, resolveGates } from "../gates/autogates.js";
import { type CompatibilityFlag, resolveCompatibility } from "../gates/compatibility.js";
import type { JsValueSettings } from "../jsvalue/external-type.js";
import { reasonsFor } from "../jsvalue/reasons.js";
import { type ConnectionLimits, DEFAULT_CONNECTION_LIMITS } from "../rpc/limits.js";
import { resolveLimits } from "../wire/limits.js";

/** Bounds on what a peer can make this end hold or do. Each is a number above zero, or Infinity. */
export interface Limits extends CloneLimits, ConnectionLimits {
  /** Stubs, streams and signals in one value. */
  readonly maxExternals: number;
  /** Property names in one path. */
  readonly maxPathLength: number;
  /** How long a new connection may take to open. */
  readonly handshakeTimeoutMs: number;
}

const DEFAULT_LIMITS: Limits = {
  ...DEFAULT_CLONE_LIMITS,
  ...DEFAULT_CONNECTION_LIMITS,
  // A result may well be a list of thousands of stubs.
  maxExternals: 16_384,
  // The longest lists of this protocol are the externals and their capabilities.
  maxListLength: 65_536,
  // workerd's.
  maxPathLength: 64,
  handshakeTimeoutMs: 10_000,
};

/** Options that both ends take. */
export interface Options {
  /** The host in the CONNECT request, as in workerd's config. Default `"jsrpc"`. */
  readonly capnpConnectHost?: string;
  /** `"rpc-use-external-pusher": false` makes this end's calls use StreamSink, for an older workerd. */
  readonly autogates?: Autogates;
  /** Chooses the defaults of the flags, as in a Worker. Without it, the newest behaviour. */
  readonly compatibilityDate?: string;
  readonly compatibilityFlags?: readonly (CompatibilityFlag | (string & {}))[];
  readonly limits?: Partial<Limits>;
  /** Whether errors take their stacks to the peer. Default false. */
  readonly sendStacks?: boolean;
  /** Hears of leaked stubs and streams, and of errors that have no caller to go to. Default `console.warn`. */
  readonly onWarning?: (warning: Error) => void;
}

const OPTIONS: readonly (keyof Options)[] = [
  "capnpConnectHost",
  "autogates",
  "compatibilityDate",
  "compatibilityFlags",
  "limits",
  "sendStacks",
  "onWarning",
];

export interface Settings extends JsValueSettings {
  readonly capnpConnectHost: string;
  readonly dupParamStubs: boolean;
  readonly limits: Limits;
}

export type StubContext = Context<Settings>;

/** Checks `options`, which may also hold the names in `others`. `defaults` replace those of the limits. */
export function resolveSettings(
  options: Options,
  others: readonly string[] = [],
  defaults?: Partial<Limits>,
): Settings {
  const valid = [...OPTIONS, ...others];
  // `serve(Api, 9000)` would otherwise listen on some other port.
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(`The options must be an object, with any of: ${valid.join(", ")}.`);
  }
  for (const name of Object.keys(options)) {
    if (!valid.includes(name)) throw new TypeError(`Unknown option "${name}". The options are: ${valid.join(", ")}.`);
  }
  const { capnpConnectHost = "jsrpc", sendStacks = false, onWarning = warnOnConsole } = options;
  if (typeof capnpConnectHost !== "string" || !/^[!-~]+$/.test(capnpConnectHost)) {
    throw new TypeError("capnpConnectHost must be a name of printable ASCII characters, without spaces.");
  }
  if (typeof sendStacks !== "boolean") throw new TypeError("sendStacks must be true or false.");
  if (typeof onWarning !== "function") throw new TypeError("onWarning must be a function.");
  const { dupParamStubs, enhancedErrors } = resolveCompatibility(options.compatibilityDate, options.compatibilityFlags);
  const limits = limitsFrom(options.limits, defaults);
  return {
    capnpConnectHost,
    dupParamStubs,
    enhancedErrors,
    sendStacks,
    limits,
    useExternalPusher: resolveGates(options.autogates)["rpc-use-external-pusher"],
    reasons: reasonsFor({ enhancedErrors, sendStacks, limits }),
    warn(warning) {
      try {
        onWarning(warning);
      } catch (thrown) {
        console.error(thrown);
      }
    },
  };
}

/** Raising a limit on values also raises those on the frames that carry them, unless they are given too. */
function limitsFrom(given: Partial<Limits> | undefined, defaults: Partial<Limits> | undefined): Limits {
  if (given !== undefined && (typeof given !== "object" || given === null)) {
    throw new TypeError("limits must be an object, such as { maxValueBytes: 1 << 20 }.");
  }
  const { maxValueBytes, maxExternals, maxFrameBytes, maxListLength } = resolveLimits(DEFAULT_LIMITS, given);
  const frameBytes = Math.max(maxFrameBytes, 2 * maxValueBytes);
  const derived = {
    maxFrameBytes: frameBytes,
    maxTraversalBytes: frameBytes,
    maxListLength: Math.max(maxListLength, 4 * maxExternals),
  };
  return resolveLimits({ ...DEFAULT_LIMITS, ...defaults, ...derived }, given);
}

function warnOnConsole({ message, cause }: Error): void {
  console.warn(`capnp-jsrpc: ${message}`, ...(cause === undefined ? [] : [cause]));
}

let local: { settings: Settings; scope: Scope } | undefined;

/** What stubs that were made with `new RpcStub` go by. */
export function localDefaults(): { settings: Settings; scope: Scope } {
  local ??= { settings: resolveSettings({}), scope: new Scope() };
  return local;
}
