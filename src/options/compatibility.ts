import { RealDate } from "../platform/date.js";

/** Every behaviour that a flag chooses, with workerd's names and dates. Unlike a gate, a flag is for good. */
const FLAGS = {
  /** Stubs in arguments are duplicated, not handed over. */
  dupParamStubs: { on: "rpc_params_dup_stubs", off: "rpc_params_transfer_stubs", from: "2026-01-20" },
  /** Errors keep their name and own properties. */
  enhancedErrors: { on: "enhanced_error_serialization", off: "legacy_error_serialization", from: "2026-04-21" },
  /** Disposing of a promise that is pending cancels its call. */
  disposeCancelsCall: { on: "rpc_dispose_cancels_call", off: "no_rpc_dispose_cancels_call", from: "2027-01-12" },
} as const;

/** The same for WebSockets from `fetch()`. Each is undefined unless a date or a flag decides it. */
const WEB_SOCKET_FLAGS = {
  /** Binary messages are Blobs. */
  standardBinaryType: {
    on: "websocket_standard_binary_type",
    off: "no_websocket_standard_binary_type",
    from: "2026-03-17",
  },
  /** The peer's close is answered before the `close` event. */
  autoReplyToClose: {
    on: "web_socket_auto_reply_to_close",
    off: "web_socket_manual_reply_to_close",
    from: "2026-04-07",
  },
} as const;

/** For a program that gives no date. It never moves, or a new flag would change what that program does. */
const DEFAULT_DATE = "2026-04-21";

/** A Worker needs this to send a signal. We always can, and take the flag so that one list serves both. */
const ALWAYS_ON = "enable_abortsignal_rpc";

type Behaviour = keyof typeof FLAGS;
export type Compatibility = Readonly<
  Record<Behaviour, boolean> & { [Name in keyof typeof WEB_SOCKET_FLAGS]?: boolean }
>;
type Flag = (typeof FLAGS)[Behaviour] | (typeof WEB_SOCKET_FLAGS)[keyof typeof WEB_SOCKET_FLAGS];

/** The compatibility flags that concern RPC. */
export type CompatibilityFlag = Flag["on" | "off"] | typeof ALWAYS_ON;

export function resolveCompatibility(date: string | undefined, flags: readonly string[] = []): Compatibility {
  if (date !== undefined && !isDate(date)) {
    throw new TypeError(`compatibilityDate must be a date such as "2026-04-21", not "${date}".`);
  }
  if (!Array.isArray(flags)) throw new TypeError("compatibilityFlags must be an array of flag names.");
  const known: string[] = [
    ...Object.values({ ...FLAGS, ...WEB_SOCKET_FLAGS }).flatMap(({ on, off }) => [on, off]),
    ALWAYS_ON,
  ];
  for (const flag of flags) {
    if (!known.includes(flag))
      throw new TypeError(`Unknown compatibility flag "${flag}". The flags are: ${known.join(", ")}.`);
  }
  const choose = ({ on, off, from }: Flag): boolean => {
    if (flags.includes(on) && flags.includes(off)) {
      throw new TypeError(`The compatibility flags ${on} and ${off} contradict each other. Keep one.`);
    }
    return flags.includes(on) || (!flags.includes(off) && (date ?? DEFAULT_DATE) >= from);
  };
  const ifDecided = (flag: Flag): boolean | undefined =>
    date !== undefined || flags.includes(flag.on) || flags.includes(flag.off) ? choose(flag) : undefined;
  return {
    dupParamStubs: choose(FLAGS.dupParamStubs),
    enhancedErrors: choose(FLAGS.enhancedErrors),
    disposeCancelsCall: choose(FLAGS.disposeCancelsCall),
    standardBinaryType: ifDecided(WEB_SOCKET_FLAGS.standardBinaryType),
    autoReplyToClose: ifDecided(WEB_SOCKET_FLAGS.autoReplyToClose),
  };
}

function isDate(text: unknown): boolean {
  return typeof text === "string" && new RealDate(`${text}T00:00:00Z`).toJSON()?.slice(0, 10) === text;
}
