import { type BatchOptions, batchBinding } from "../features/batches/connect.js";
import type { Settings } from "../jsrpc/feature.js";
import { dismiss } from "../jsrpc/service/admission.js";
import type { Dialer } from "../jsrpc/service/binding.js";
import { bindingOver, bindingOverTransport } from "../jsrpc/service/binding.js";
import { type CloseOptions, HOST_OPTIONS, Host, type HostOptions } from "../jsrpc/service/host.js";
import type { Measurable } from "../jsrpc/service/stats.js";
import { STATS } from "../jsrpc/service/stats.js";
import type { Entrypoint } from "../jsrpc/session/entrypoint.js";
import { always } from "../jsrpc/session/entrypoint-server.js";
import { Link } from "../jsrpc/session/link.js";
import { isTargetInstance, type RpcTarget } from "../jsrpc/stubs/target.js";
import type { Service } from "../jsrpc/stubs/types.js";
import type { Options } from "../options/options.js";
import { asyncDispose } from "../platform/dispose.js";
import { transportPair } from "../transport/pair.js";
import type { Transport } from "../transport/transport.js";
import { checkTransport } from "../transport/transport.js";
import { resolveSettings } from "./standard.js";

/** An entrypoint being served on one transport. */
export interface ServedConnection extends AsyncDisposable {
  /** Resolves when the connection has ended, for whatever reason. */
  readonly closed: Promise<void>;
  /** Lets running calls and open streams finish, up to a deadline, then closes. */
  close(options?: CloseOptions): Promise<void>;
}

/**
 * A binding to the service at the other end of a transport. Given a function that opens one, it dials on first
 * use, and again after a break. Disposing of the binding closes the transport.
 */
export function connectOver<T = unknown>(transport: Transport | Dialer, options: Options = {}): Service<T> {
  return bindingOverTransport(transport, resolveSettings(options));
}

/** Serves an entrypoint to whoever is at the other end of a transport. An RpcTarget is disposed of at the end. */
export function serveOver(transport: Transport, entrypoint: Entrypoint, options: HostOptions = {}): ServedConnection {
  const settings = resolveSettings(options, HOST_OPTIONS);
  const host = hostOf(entrypoint, settings, options);
  checkTransport(transport);
  const peer = host.accept(transport);
  peer.onBroken.add(() => dismiss({ target: entrypoint as RpcTarget }, settings));
  const served: ServedConnection & Measurable = {
    closed: new Promise((resolve) => peer.onBroken.add(() => resolve())),
    close: (closeOptions) => host.close(closeOptions),
    [asyncDispose]: () => host.close(),
    [STATS]: () => host.stats(),
  };
  return served;
}

/** A binding to an entrypoint in this process. Calls go through the whole protocol, so it behaves as a remote one. */
export function bind<T extends object>(entrypoint: Entrypoint<T>, options: HostOptions = {}): Service<T> {
  const settings = resolveSettings(options, HOST_OPTIONS, { silenceTimeoutMs: Infinity });
  const host = hostOf(entrypoint, settings, options);
  const dial = (): Transport => {
    const [near, far] = transportPair();
    host.accept(far);
    return near;
  };
  let target = entrypoint as RpcTarget | undefined;
  const close = (): void => {
    dismiss({ target }, settings);
    target = undefined;
  };
  return bindingOver(new Link(dial, settings), { members: () => ({}), close });
}

/** One caller may have an RpcTarget to itself. Under `serve`, all callers would share it. */
function hostOf(entrypoint: Entrypoint, settings: Settings, options: HostOptions): Host {
  if (!isTargetInstance(entrypoint)) return new Host(entrypoint, settings, options);
  if (options.props !== undefined) throw new TypeError("An RpcTarget has no ctx.props. Give them to its constructor.");
  return new Host(always(entrypoint), settings, options);
}

/**
 * A binding that sends the calls of one tick as one POST, to a server with the `batches` option. It can be used again
 * and again, but stubs end with their batch, and it carries no callbacks or streams.
 */
export function connectBatch<T = unknown>(url: string | URL, options: BatchOptions = {}): Service<T> {
  return batchBinding(url, options, resolveSettings);
}
