import { ignore } from "../capnp/capability/capability.js";
import type { Client } from "../capnp/capability/client.js";
import { RpcError } from "../capnp/capability/error.js";
import { typeName } from "../clone/built-ins.js";
import { asRefusal, dataCloneError } from "../clone/errors.js";
import { asSendable, isIterable } from "../features/iterables/sendable.js";
import { discard } from "../jsrpc/calls/call-promise.js";
import { refuseCall } from "../jsrpc/calls/outgoing-call.js";
import type { Feature } from "../jsrpc/feature.js";
import { needsFeature } from "../jsrpc/feature.js";
import type { OwnTypes } from "../jsrpc/jsvalue/codec.js";
import type { CallerExchange } from "../jsrpc/jsvalue/exchange.js";
import { NO_EXCHANGE } from "../jsrpc/jsvalue/exchange.js";
import { HostTag } from "../jsrpc/jsvalue/tags.js";
import { dispose } from "../platform/dispose.js";
import { isStream } from "../platform/web-streams.js";

// `capnp-jsrpc/client` has this under all the features that a program names. What reaches it, none of them has taken,
// so it knows just enough of each feature to refuse by that one's name.

/** The feature that reads each tag. */
const READERS: Record<string, readonly HostTag[]> = {
  streams: [HostTag.readableStream, HostTag.writableStream, HostTag.abortSignal],
  http: [HostTag.headers, HostTag.request, HostTag.response, HostTag.blob],
  sockets: [HostTag.socket],
  workerValues: [
    HostTag.serviceStub,
    HostTag.actorClass,
    HostTag.wrappedBinding,
    HostTag.r2Checksums,
    HostTag.r2Object,
    HostTag.r2ObjectBody,
  ],
};

function refuseValue(what: string, feature: string): never {
  throw asRefusal(dataCloneError(needsFeature(what, feature)));
}

function refuse(what: string, feature: string): never {
  throw new TypeError(needsFeature(what, feature));
}

const FLOW = "A stream or a signal";

function noStreams(): RpcError {
  return new RpcError("failed", `jsg.DOMException(DataCloneError): ${needsFeature(FLOW, "streams")}`);
}

/** A callee of this library's fails the call itself when it finds that it cannot start a flow. */
const NO_FLOWS: CallerExchange = {
  ...NO_EXCHANGE,
  explain: (error) => (error.message.includes("The caller gave no") ? noStreams() : error),
};

const RECEIVED = "A value that the peer sent";

const NO_TYPES = {
  typeOf: () => undefined,
  unwrapThrown: (sent: unknown) => sent,
  builder: () => refuseValue(RECEIVED, "valueTypes"),
} as unknown as OwnTypes;

export const missingFeatures: Feature = {
  name: "missing",
  extend(next, _settings, { features = [], timeoutMs, interceptors, onSendError, types }) {
    const lacks = (feature: string, among = features as readonly Feature[]): boolean =>
      among.every(({ name, needs = [] }) => name !== feature && lacks(feature, needs));
    const lacksControls = lacks("controls");
    if (lacksControls && (timeoutMs !== undefined || interceptors || onSendError))
      refuse("Each of timeoutMs, interceptors and onSendError", "controls");
    if (types && lacks("valueTypes")) refuse("The types option", "valueTypes");
    return {
      startCall(request) {
        const { signals, metadata, timeoutMs = Infinity } = request.options ?? {};
        if (!lacksControls || !(signals || metadata || timeoutMs < Infinity)) return next.startCall(request);
        const reason = new TypeError(needsFeature("withCallOptions()", "controls"));
        return refuseCall(request, request.callee.route().context, reason);
      },
      callerExchange: () => NO_FLOWS,
      // Released before the Return, it lets a Worker whose callback threw end its request, and skip its disposers.
      calleeExchange({ resultsStreamHandler: handler }) {
        const held = (handler as unknown as Record<string, Client | undefined>)[handler.which]?.dup();
        return { ...NO_EXCHANGE, close: () => held?.[dispose]() };
      },
      receiveOther: (call) => call.reject(noStreams()),
      sendable: asSendable,
      writeExternal(value) {
        // One of Node's would otherwise pass for an async iterable.
        if ("pipe" in value) throw dataCloneError("This entry takes no stream of Node's. Convert it with toWeb().");
        return (isStream(value) || value instanceof AbortSignal) && refuseValue(FLOW, "streams");
      },
      writeValue(value) {
        const type = typeName(value);
        if (/^(Headers|Request|Response|Blob)$/.test(type)) refuseValue(`Sending a ${type} object`, "http");
        return isIterable(value) && !isStream(value) && refuseValue("An async iterable", "iterables");
      },
      refuseTag(tag) {
        for (const [feature, tags] of Object.entries(READERS))
          if (tags.includes(tag) && lacks(feature)) refuseValue(RECEIVED, feature);
      },
      types: NO_TYPES,
      abandonExternal(value, { handsOver }) {
        if (!isStream(value) && !isIterable(value)) return false;
        const { cancel, abort, return: end } = value as unknown as Record<string, (() => unknown) | undefined>;
        if (handsOver) Promise.resolve((cancel ?? abort ?? end)?.call(value)).catch(ignore);
        return true;
      },
      membersOf: () => ({
        fetch: async () => refuse("fetch()", "http"),
        connect: () => refuse("connect()", "sockets"),
      }),
      iterate(source) {
        // A loop would have disposed of it.
        discard(source);
        return refuse("for await", "iterables");
      },
    };
  },
};
