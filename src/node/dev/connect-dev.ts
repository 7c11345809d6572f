import { once } from "node:events";
import type { Socket } from "node:net";
import { ignore } from "../../capnp/capability/capability.js";
import { lasting } from "../../capnp/capability/error.js";
import type { Service } from "../../jsrpc/stubs/types.js";
import type { Options } from "../../options/options.js";
import type { dispose } from "../../platform/dispose.js";
import { now, sleep } from "../../platform/timers.js";
import type { Transport } from "../../transport/transport.js";
import { type Address, parseAddress } from "../net/address.js";
import { openSocket } from "../net/dial.js";
import { checkName, DebugLink, debugSettings, debugTransport, type EntrypointOptions } from "./debug-port.js";
import { devEnv } from "./dev-env.js";
import type { DurableObjectNamespace } from "./durable-objects.js";
import { ProcessHold } from "./process-hold.js";
import { type DevEntry, findWorker, NotRunning, registryFolders } from "./registry.js";

/** Options of `connectDev`. */
export interface DevOptions extends Options {
  /** The folder of the dev registry. Default: both wrangler's and the Vite plugin's, wherever those are. */
  readonly registryPath?: string;
}

/** A Worker in a dev server. Its bindings share one connection, which disposing of it closes. */
export interface DevWorker extends Disposable {
  entrypoint<T = unknown>(options?: EntrypointOptions): Service<T>;
  durableObjects<T = unknown>(className: string): DurableObjectNamespace<T>;
  /**
   * The Worker's `env`, each binding with its native API. The Worker must export `EnvGateway`, from
   * `capnp-jsrpc/workers`. Vars and secrets are read once, now.
   */
  env<Env = Record<string, unknown>>(): Promise<Env>;
}

const POLL_MS = 50;

/** Reaches a Worker that `wrangler dev` or Vite runs on this machine. It is found on first use, and after reloads. */
export function connectDev(workerName: string, options: DevOptions = {}): DevWorker {
  checkName(workerName, "Worker");
  const settings = debugSettings(options, ["registryPath"]);
  const { handshakeTimeoutMs } = settings.limits;
  const folders = registryFolders(options.registryPath);
  const find = (): DevEntry | undefined => findWorker(folders, workerName);
  let entry: DevEntry;
  const hold = new ProcessHold(settings);
  const link: DebugLink = new DebugLink(() => {
    const release = link.holdLookUps();
    const onFound = (found: DevEntry): void => {
      entry = found;
      release();
    };
    const open = async (signal: AbortSignal): Promise<Transport> => {
      const [socket, name] = await reach(workerName, find, onFound, handshakeTimeoutMs, signal);
      hold.socket = socket;
      return debugTransport(socket, name);
    };
    return whenOpen(open, () => hold.touch(link));
  }, hold.settings);
  const entrypoint = <T>(entrypointOptions?: EntrypointOptions): Service<T> =>
    link.entrypoint((named) => (named ? entry.userWorkerService : entry.defaultEntrypointService), entrypointOptions);
  const keyOf = (className: string): string => `${workerName}-${className}`;
  return link.control({
    entrypoint,
    durableObjects: (className) =>
      link.durableObjects(() => entry.userWorkerService, className, { uniqueKey: keyOf(className) }),
    env: () => devEnv(workerName, entrypoint({ entrypoint: "EnvGateway" }), keyOf, handshakeTimeoutMs),
  } satisfies Omit<DevWorker, typeof dispose>);
}

/**
 * A Worker that is starting is not in the registry yet, and during a reload that names a port that has closed. Nothing
 * has been sent yet, so waiting replays nothing. Gives the socket, and what errors call it.
 */
async function reach(
  worker: string,
  find: () => DevEntry | undefined,
  onFound: (entry: DevEntry) => void,
  handshakeTimeoutMs: number,
  signal: AbortSignal,
): Promise<[Socket, string]> {
  const deadline = now() + handshakeTimeoutMs;
  let cause: unknown;
  do {
    let entry: DevEntry | undefined;
    try {
      entry = find();
    } catch (thrown) {
      if (!(thrown instanceof NotRunning)) throw thrown;
      cause = thrown;
    }
    if (entry) {
      onFound(entry);
      const address = entry.debugPortAddress;
      const name = `the Worker "${worker}" at ${address}`;
      const socket = openSocket({ name, address: parseRegistered(address), handshakeTimeoutMs });
      try {
        await once(socket, "connect", { signal });
        return [socket, name];
      } catch (thrown) {
        socket.on("error", ignore).destroy();
        cause = thrown;
      }
    }
    await sleep(POLL_MS);
    signal.throwIfAborted();
  } while (now() < deadline);
  if (cause instanceof NotRunning) throw cause;
  const fault = `did not answer within limits.handshakeTimeoutMs (${handshakeTimeoutMs})`;
  throw new Error(`The Worker "${worker}" is registered, but ${fault}. Check that its dev server still runs.`, {
    cause,
  });
}

function parseRegistered(address: string): Address {
  try {
    return parseAddress(address);
  } catch (thrown) {
    throw lasting(thrown as Error);
  }
}

/** A transport that holds chunks, in order, until the real one is open. */
function whenOpen(open: (signal: AbortSignal) => Promise<Transport>, onTraffic: () => void): Transport {
  const controller = new AbortController();
  let transport: Transport | undefined;
  const opened = open(controller.signal).then((real) => {
    transport = real;
    onTraffic();
    return real;
  });
  return {
    send(chunk) {
      onTraffic();
      return transport ? transport.send(chunk) : opened.then((real) => real.send(chunk));
    },
    receive() {
      onTraffic();
      return transport ? transport.receive() : opened.then((real) => real.receive());
    },
    close() {
      controller.abort();
      opened.then((real) => real.close(), ignore);
    },
  };
}
