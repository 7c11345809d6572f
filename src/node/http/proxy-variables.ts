import http, { type Agent } from "node:http";
import https from "node:https";
import { isIPv4 } from "node:net";
import { environmentVariable } from "../../platform/globals.js";

type Variables = Readonly<Record<string, string | undefined>>;

/** The variables that one of Node's agents was told to follow. */
export function variablesOf(agent: Agent): Variables | undefined {
  return (agent as { options?: { proxyEnv?: Variables } }).options?.proxyEnv;
}

/** Those that this process follows, if any. Node has decided that, unless it is too old to know of proxies. */
export function processVariables(secure: boolean): Variables | undefined {
  const decided = variablesOf((secure ? https : http).globalAgent);
  if (decided || environmentVariable("NODE_USE_ENV_PROXY") !== "1") return decided;
  return `${process.execArgv} ${process.env.NODE_OPTIONS}`.includes("--no-use-env-proxy") ? undefined : process.env;
}

/** The proxy that `variables` name for a host. With TLS it falls back on HTTP_PROXY, as Node's fetch and WebSocket do. */
export function proxyFor(variables: Variables, host: string, port: number, secure: boolean): URL | undefined {
  const read = (name: string): string => variables[name.toLowerCase()] || variables[name] || "";
  const name = secure && read("HTTPS_PROXY") ? "HTTPS_PROXY" : "HTTP_PROXY";
  const exceptions = read("NO_PROXY")
    .toLowerCase()
    .split(/[\s,]+/);
  if (!read(name) || exceptions.some((entry) => covers(entry, host.toLowerCase(), port))) return undefined;
  const url = URL.canParse(read(name)) ? new URL(read(name)) : undefined;
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  // The value is not quoted, since it may hold a password.
  throw new TypeError(`${name} must be a URL such as http://proxy:3128. For another kind of proxy, give an agent.`);
}

/** Whether an entry of NO_PROXY, in any form that one of Node's clients takes, means this host. */
function covers(entry: string, host: string, port: number): boolean {
  const [, name = entry, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (Number(onlyPort) !== port) return false;
  const ends = name.split("-");
  if (ends.length === 2 && [host, ...ends].every(isIPv4)) {
    const [first, last] = ends.map(toNumber);
    return first <= toNumber(host) && toNumber(host) <= last;
  }
  const domain = name.replace(/^\*?\.|^\[|\]$/g, "");
  if (domain !== "" && host.endsWith(`.${domain}`)) return true;
  return name === "*" || (host === domain && !name.startsWith("*."));
}

function toNumber(ipv4: string): number {
  return ipv4.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);
}
