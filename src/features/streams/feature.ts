import { ByteStream } from "../../generated/byte-stream.js";
import { StreamSink } from "../../generated/flows.js";
import type { Feature } from "../../jsrpc/feature.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { resolveGates } from "../../options/autogates.js";
import { isStream, ReadableStream, WritableStream } from "../../platform/web-streams.js";
import { CancelablePusherExchange, PusherCalleeExchange, PusherCallerExchange, Pushing } from "./external-pusher.js";
import { readSignal, writeSignal } from "./signal-values.js";
import { SinkCalleeExchange, SinkCallerExchange } from "./stream-sink.js";
import { abandonStream, readReadable, readWritable, writeReadable, writeWritable } from "./stream-values.js";

/** ReadableStreams, WritableStreams and AbortSignals in arguments and results. */
export const streams: Feature = {
  name: "streams",
  extend(next, { disposeCancelsCall, reasons }, { autogates }) {
    const useExternalPusher = resolveGates(autogates)["rpc-use-external-pusher"];
    const pushing = new Pushing();
    return {
      // The only place that chooses between the two protocols: the caller goes by its gate, and the callee follows.
      callerExchange(call, target) {
        if (!useExternalPusher) return new SinkCallerExchange(reasons);
        const mayOutliveCancel = disposeCancelsCall || call.options?.isCancelable;
        return new (mayOutliveCancel ? CancelablePusherExchange : PusherCallerExchange)(target, call, pushing);
      },
      calleeExchange({ resultsStreamHandler: handler }, call) {
        if (handler.which === "streamSink")
          return new SinkCalleeExchange(handler.streamSink?.dup().$as(StreamSink), call);
        return new PusherCalleeExchange(
          handler.which === "externalPusher" ? handler.externalPusher?.$live().dup() : undefined,
        );
      },
      receiveOther: (call) => pushing.pusher.$capability.call(call),

      writeExternal(value, out, sending) {
        const { handsOver } = sending.stubs;
        if (value instanceof ReadableStream) return sending.add(value, writeReadable(value, out, handsOver));
        if (value instanceof WritableStream) return sending.add(value, writeWritable(value, out, handsOver));
        if (value instanceof AbortSignal)
          return sending.add(value, writeSignal(value, out, sending.stubs.context.settings.steps));
        return next.writeExternal(value, out, sending);
      },
      readExternal(tag, receiving) {
        if (tag === HostTag.readableStream) return readReadable(receiving);
        if (tag === HostTag.writableStream) return readWritable(receiving);
        return tag === HostTag.abortSignal ? readSignal(receiving) : next.readExternal(tag, receiving);
      },
      abandonExternal(value, stubs) {
        if (!isStream(value)) return next.abandonExternal(value, stubs);
        if (stubs.handsOver) abandonStream(value);
        return true;
      },
      discardExternal(external, receiving) {
        // Its sender is waiting to write, and hears of a cancellation only from a stream that was connected.
        if (external.which === "readableStream") readReadable(receiving, external);
        else next.discardExternal(external, receiving);
      },
      streamMethods: [...next.streamMethods, ByteStream.methods.write],
    };
  },
};
