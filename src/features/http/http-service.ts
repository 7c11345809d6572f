import { ignore } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import type { PendingCall } from "../../capnp/capability/pending-call.js";
import { ClientRequestContext, HttpService, type WebSocket } from "../../generated/http.js";
import { needsFeature } from "../../jsrpc/feature.js";
import type { Destination } from "../../jsrpc/session/caller-session.js";
import { dispose } from "../../platform/dispose.js";
import { type ByteSink, serveByteStream } from "../streams/byte-stream.js";
import { BodyPipe, type HttpExchange } from "./exchange.js";
import type { Respond, SendRequest } from "./fetch.js";
import { DISCARD, fromHeaderStructs, readSize, toHeaderStructs, writeMethod, writeSize } from "./http-structs.js";
import type { HeaderList } from "./message.js";
import { isBodiless, wantsWebSocket } from "./message.js";
import { showStatusText } from "./values/header-values.js";

// fetch() as calls on HttpService, for connections that have no plain HTTP beside them.

const PIPELINE_ONLY = { onlyPromisePipeline: true };

/** Makes one call on the service's HttpService, which lasts as long as the exchange, and ends it. */
export function callHttpService<Results, Pipeline>(
  destination: Destination,
  exchange: HttpExchange,
  cf: unknown,
  call: (http: HttpService) => PendingCall<Results, Pipeline>,
): PendingCall<Results, Pipeline> {
  const cfBlobJson = JSON.stringify(cf);
  const event = destination.bootstrap().startEvent({ cfBlobJson }, PIPELINE_ONLY);
  const service = event.pipeline.dispatcher.getHttpService({}, PIPELINE_ONLY);
  const pending = call(service.pipeline.http.$as(HttpService));
  for (const used of [service, event]) used[dispose]();
  const root = destination.link.root();
  pending.onReturn((error) => {
    if (!error) return exchange.end(undefined);
    destination.link.failed(root, error);
    if (!exchange.ended) exchange.lose(exchange.settings.reasons.fromException(error));
  });
  exchange.onEnd(() => pending[dispose]());
  return pending;
}

/** Takes over the WebSocket that a service has answered with, and gives the one for it to send on. */
export type TakeWebSocket = (
  upSocket: WebSocket,
  headers: HeaderList,
  exchange: HttpExchange,
  respond: Respond,
) => WebSocket;

/** Sends before it returns, which keeps a fetch in order with calls. */
export function sendByHttpService(destination: Destination, takeWebSocket?: TakeWebSocket): SendRequest {
  return ({ method, url, headers, cf, body, length }, exchange, respond) => {
    const take = wantsWebSocket(headers) && takeWebSocket;
    if (take === undefined) throw new TypeError(needsFeature("An upgrade to a WebSocket", "sockets"));
    const request = { ...writeMethod(method), url, headers: toHeaderStructs(headers), bodySize: writeSize(length) };
    let started = false;
    const start = <Part>(part: Part | false | undefined): Part => {
      if (started || exchange.ended || !part) throw new RpcError("failed", "No such response is expected.");
      started = true;
      return part;
    };
    const answers: ClientRequestContext.Server = {
      startResponse(params) {
        const { statusCode: status, statusText, bodySize, ...response } = start(params.response);
        const head = { status, statusText: showStatusText(statusText), headers: fromHeaderStructs(response.headers) };
        const size = isBodiless(method, status) ? 0 : readSize(bodySize);
        const pipe = size === 0 ? undefined : new BodyPipe("response", size, exchange);
        respond({ ...head, body: pipe?.readable() });
        return { body: serveByteStream(pipe ? untilReturn(pipe, exchange) : DISCARD) };
      },
      startWebSocket(params) {
        const upSocket = start(take && params.upSocket);
        return {
          downSocket: take ? take(upSocket.dup(), fromHeaderStructs(params.headers), exchange, respond) : undefined,
        };
      },
    };
    const pending = callHttpService(destination, exchange, cf, (http) => {
      const context = ClientRequestContext.serve(answers);
      const call = http.request({ request, context });
      context[dispose]();
      return call;
    });
    if (body) void exchange.send(body, pending.pipeline.requestBody.dup(), length);
  };
}

/** workerd ends a body whose source has failed like any other, and only then fails the request. So its end waits. */
function untilReturn(pipe: BodyPipe, exchange: HttpExchange): ByteSink {
  let last = ignore;
  const settle = (): undefined => {
    try {
      if (exchange.ended) last();
    } catch {
      // It was short of its length, which the pipe has told its reader.
    }
  };
  exchange.onEnd(settle);
  return {
    write: (bytes) => pipe.write(bytes),
    end() {
      last = () => pipe.end();
      return settle();
    },
    dropped() {
      if (last === ignore) last = () => pipe.dropped();
      settle();
    },
  };
}
