import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { type Frankenvalue, WorkerdDebugPort } from "../../generated/worker.js";
import type { Activity } from "../../jsrpc/activity.js";
import { type CloseOptions, closeTimeout, HOST_OPTIONS, Host, type HostOptions } from "../../jsrpc/service/host.js";
import type { Measurable } from "../../jsrpc/service/stats.js";
import { STATS } from "../../jsrpc/service/stats.js";
import type { Entrypoint } from "../../jsrpc/session/entrypoint.js";
import { asyncDispose } from "../../platform/dispose.js";
import { now } from "../../platform/timers.js";
import { deserialize } from "../../presets/serialize.js";
import { formatAddress } from "../net/address.js";
import { SocketTransport } from "../net/socket-transport.js";
import { Sockets } from "../net/sockets.js";
import { checkName, debugSettings } from "./debug-port.js";
import { NODE_SERVICE, Registration } from "./registration.js";
import { isReserved, registryFolders } from "./registry.js";

/** Options of `serveDev`. */
export interface ServeDevOptions extends HostOptions {
  /** The folder of the dev registry. Default: both wrangler's and the Vite plugin's, wherever those are. */
  readonly registryPath?: string;
}

/** A Node class that stands in the dev registry as a Worker. Disposing of it closes it. */
export interface DevService extends AsyncDisposable {
  /** Its debug port, on loopback. */
  readonly address: string;
  /** Leaves the registry, lets running calls, fetches and streams finish up to a deadline, and closes. */
  close(options?: CloseOptions): Promise<void>;
}

/** Miniflare opens two connections for each call, so a burst of calls is a burst of connections. */
const BACKLOG = 4096;

/**
 * Serves an entrypoint as the Worker named `name`, to the `services` bindings of Workers that `wrangler dev` or Vite
 * runs on this machine. Any local program can call it, with any `props`, so it is for development only.
 */
export async function serveDev(
  name: string,
  entrypoint: Entrypoint,
  options: ServeDevOptions = {},
): Promise<DevService> {
  checkName(name, "service");
  if (isReserved(name) || !/^[\w.-]+$/.test(name)) {
    throw new TypeError(`"${name}" cannot name a Worker. Use the "service" of the binding in the Worker's config.`);
  }
  const settings = debugSettings(options, [...HOST_OPTIONS, "registryPath"]);
  const folders = registryFolders(options.registryPath);
  const host = new Host(entrypoint, settings, options);
  const sockets = new Sockets();
  const listener = createServer({ noDelay: true }, (socket) => {
    sockets.addSpeaking(socket);
    host.accept(new SocketTransport(socket).read(new Uint8Array()), undefined, (work) => debugPort(name, host, work));
  });
  listener.maxConnections = settings.limits.maxConnections;
  await once(listener.listen({ host: "127.0.0.1", port: 0, backlog: BACKLOG }), "listening");
  listener.on("error", (cause) => settings.warn(new Error("A connection could not be accepted.", { cause })));
  const address = formatAddress(listener.address() as AddressInfo);
  const registration = new Registration(name, folders, address, (warning) => settings.warn(warning));

  const close = async (closeOptions?: CloseOptions): Promise<void> => {
    const deadline = now() + closeTimeout(closeOptions);
    const closeSockets = sockets.prepareClose();
    registration.withdraw();
    listener.close();
    await host.close(closeOptions);
    await closeSockets(deadline - now());
  };
  try {
    await registration.claim();
  } catch (thrown) {
    await close({ timeoutMs: 0 });
    throw thrown;
  }
  const service: DevService & Measurable = {
    address,
    close,
    [asyncDispose]: () => close(),
    [STATS]: () => host.stats(),
  };
  return service;
}

/** What workerd offers on its debug port, which is how one dev server calls the Workers of another. */
function debugPort(name: string, host: Host, work: Activity): WorkerdDebugPort {
  const refusal = (text: string) => host.settings.reasons.toException(new Error(`The Node service "${name}" ${text}`));
  return WorkerdDebugPort.serve({
    getEntrypoint({ service, entrypoint, props }) {
      if (service !== NODE_SERVICE) throw refusal("takes only calls and fetches.");
      const found = host.entrypoints.get(entrypoint || "default");
      if (!found) throw refusal(`has no entrypoint "${entrypoint}". Add it to the exports option of serveDev().`);
      return { entrypoint: host.bootstrap(host.hosted(propsOf(props), work, found)) };
    },
    getActor({ entrypoint }) {
      throw refusal(`cannot hold Durable Objects, such as "${entrypoint}". Run those in a Worker.`);
    },
  });
}

/** Undefined if the caller's config gives none. */
function propsOf(props: Frankenvalue | undefined): unknown {
  if (props?.which === "v8Serialized") return deserialize(props.v8Serialized);
  return props?.which === "json" ? JSON.parse(props.json) : undefined;
}
