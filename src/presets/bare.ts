import { type BatchOptions, batchBinding } from "../features/batches/connect.js";
import { tickets } from "../features/tickets/feature.js";
import type { Dialer } from "../jsrpc/service/binding.js";
import { bindingOverTransport } from "../jsrpc/service/binding.js";
import { settingsWith } from "../jsrpc/service/settings.js";
import type { Service } from "../jsrpc/stubs/types.js";
import type { Options } from "../options/options.js";
import type { Transport } from "../transport/transport.js";
import { missingFeatures } from "./missing.js";

/**
 * A binding to the service at the other end of a transport. Given a function that opens one, it dials on first
 * use, and again after a break. Disposing of the binding closes the transport.
 *
 * It has calls, stubs, callbacks and plain values. For anything more, such as streams, name it in `features`.
 */
export function connectBare<T = unknown>(transport: Transport | Dialer, options: Options = {}): Service<T> {
  return bindingOverTransport(transport, settingsWith([missingFeatures, tickets], options));
}

/**
 * A binding that sends the calls of one tick as one POST, to a server with the `batches` option. It can be used again
 * and again, but stubs end with their batch, and it carries no callbacks or streams.
 */
export function connectBareBatch<T = unknown>(url: string | URL, options: BatchOptions = {}): Service<T> {
  return batchBinding(url, options, (...given) => settingsWith([missingFeatures], ...given));
}
