import type { CallContext } from "../../capnp/capability/server.js";
import type { CallParams_resultsStreamHandler, CallResults, JsRpcTarget } from "../../generated/js-rpc.js";
import type { Context } from "./context.js";
import type { CalleeExchange, CallerExchange, Mismatch } from "./exchange.js";
import { CancelablePusherExchange, PusherExchange } from "./external-pusher.js";
import { SinkCalleeExchange, SinkCallerExchange } from "./stream-sink.js";

// The only place that chooses between the two protocols.

/** The caller goes by its gate. `target` is borrowed, and must last while the arguments are being opened. */
export function callerExchange(
  context: Context,
  target: JsRpcTarget,
  mismatch: Mismatch,
  isCancelable: boolean,
): CallerExchange {
  if (!context.settings.useExternalPusher) return new SinkCallerExchange(context.settings.reasons);
  return new (isCancelable ? CancelablePusherExchange : PusherExchange)(target, context.scope, mismatch);
}

/** The callee follows its caller. */
export function calleeExchange(
  context: Context,
  handler: CallParams_resultsStreamHandler,
  call: CallContext<CallResults.Init>,
): CalleeExchange {
  if (handler.which === "streamSink") return new SinkCalleeExchange(handler.streamSink?.dup(), call);
  return new PusherExchange(
    handler.which === "externalPusher" ? handler.externalPusher?.dup() : undefined,
    context.scope,
  );
}
