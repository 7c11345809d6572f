import { refuseCall } from "../../jsrpc/calls/outgoing-call.js";
import type { Feature, Steps } from "../../jsrpc/feature.js";
import { resolveInterceptors } from "../../options/interceptors.js";
import { checkTimeout } from "../../options/options.js";
import { callDetails } from "../current-call/feature.js";
import { withDeadlines } from "./deadline.js";
import { interceptIncoming } from "./intercept-incoming.js";
import { interceptOutgoing } from "./intercept-outgoing.js";
import { callWithMetadata, metadataFault, readMetadata } from "./metadata.js";
import { throughHook } from "./send-error.js";

/** Deadlines, metadata and interceptors: the options `timeoutMs`, `interceptors` and `onSendError`, and `withCallOptions`. */
export const controls: Feature = {
  name: "controls",
  needs: [callDetails],
  extend(next, settings, options) {
    const { limits } = settings;
    const timeoutMs = checkTimeout(options.timeoutMs) ?? Infinity;
    const { outgoing, incoming } = resolveInterceptors(options.interceptors);
    const checked: Steps["startCall"] = (request) => {
      const fault = request.options?.metadata && metadataFault(request.options.metadata, limits);
      return fault ? refuseCall(request, request.callee.route().context, fault) : next.startCall(request);
    };
    return {
      startCall: withDeadlines(outgoing ? interceptOutgoing(checked, outgoing) : checked, timeoutMs),
      sendCall: (target, params, options) =>
        options?.metadata ? callWithMetadata(target, params, options.metadata) : next.sendCall(target, params, options),
      readOptions(params) {
        const metadata = readMetadata(params, limits);
        return metadata ? { ...next.readOptions(params), metadata } : next.readOptions(params);
      },
      errorToSend: throughHook(next.errorToSend, options.onSendError, settings),
      runMethod: incoming ? interceptIncoming(next.runMethod, incoming) : next.runMethod,
    };
  },
};
