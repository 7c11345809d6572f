import { environmentVariable } from "../platform/globals.js";

/** Every gate, with its default. A gate rolls a change out across a fleet, and goes once all peers have it. */
const DEFAULTS = {
  /** Whether this end's calls carry streams and signals by ExternalPusher, rather than StreamSink. */
  "rpc-use-external-pusher": true,
};

type Gate = keyof typeof DEFAULTS;
const PREFIX = "workerd-autogate-";

export type Gates = Readonly<Record<Gate, boolean>>;

/** Gates to set, by name, with or without workerd's prefix. */
export type Autogates = { readonly [Name in Gate | `${typeof PREFIX}${Gate}`]?: boolean };

/** The defaults, then the variable JSRPC_AUTOGATES, then `option`. */
export function resolveGates(option: Autogates = {}): Gates {
  if (typeof option !== "object" || option === null || Array.isArray(option)) {
    throw new TypeError('autogates must be an object, such as { "rpc-use-external-pusher": false }.');
  }
  const gates = { ...DEFAULTS };
  const set = (given: string, value: unknown, source: string): void => {
    const name = given.startsWith(PREFIX) ? given.slice(PREFIX.length) : given;
    if (!Object.hasOwn(DEFAULTS, name)) {
      throw new TypeError(
        `Unknown autogate "${given}" in ${source}. The gates are: ${Object.keys(DEFAULTS).join(", ")}.`,
      );
    }
    if (typeof value === "boolean") gates[name as Gate] = value;
    else if (value !== undefined) throw new TypeError(`The autogate "${given}" in ${source} must be true or false.`);
  };
  for (const [name, value] of parseGates(environmentVariable("JSRPC_AUTOGATES") ?? ""))
    set(name, value, "JSRPC_AUTOGATES");
  for (const [name, value] of Object.entries(option)) set(name, value, "the autogates option");
  return gates;
}

/** A list such as `a, b=false, -c`, divided by commas or spaces. A bare name is on; one after `-` or `!` is off. */
function parseGates(text: string): [string, unknown][] {
  const items = text.replace(/\s*=\s*/g, "=").split(/[\s,]+/);
  return items.filter(Boolean).map((item) => {
    if (/^[-!]/.test(item)) return [item.slice(1), false];
    const [name, value = "true"] = item.split("=");
    if (/^(true|on|1)$/i.test(value)) return [name, true];
    return [name, /^(false|off|0)$/i.test(value) ? false : value];
  });
}
