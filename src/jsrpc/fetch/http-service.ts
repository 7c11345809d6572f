import { ignore } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import type { PendingCall } from "../../capnp/capability/pending-call.js";
import { ClientRequestContext, type HttpService } from "../../generated/http.js";
import { dispose } from "../../platform/dispose.js";
import { guardAfter } from "../../platform/timers.js";
import { type ByteSink, serveByteStream } from "../externals/byte-stream.js";
import { Port } from "../externals/web-socket-port.js";
import { showStatusText } from "../jsvalue/host-types/header-values.js";
import type { Destination } from "../session/caller-session.js";
import { BodyPipe, type HttpExchange } from "./exchange.js";
import type { SendRequest } from "./fetch.js";
import { DISCARD, readHeaders, readSize, writeHeaders, writeMethod, writeSize } from "./http-structs.js";
import { isBodiless, wantsWebSocket } from "./message.js";
import { WebSocketCalls } from "./web-socket-calls.js";

// fetch() as calls on HttpService, for connections that have no plain HTTP beside them.

const PIPELINE_ONLY = { onlyPromisePipeline: true };
/** How long a callee gets to return by itself once its WebSocket is over. Canceling it could cut off its listeners. */
const LINGER_MS = 1000;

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
  const pending = call(service.pipeline.http);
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

/** Sends before it returns, which keeps a fetch in order with calls. */
export function sendByHttpService(destination: Destination): SendRequest {
  return ({ method, url, headers, cf, body, length }, exchange, respond) => {
    const request = { ...writeMethod(method), url, headers: writeHeaders(headers), bodySize: writeSize(length) };
    let started = false;
    const start = <Part>(part: Part | false | undefined): Part => {
      if (started || exchange.ended || !part) throw new RpcError("failed", "No such response is expected.");
      started = true;
      return part;
    };
    const answers: ClientRequestContext.Server = {
      startResponse(params) {
        const { statusCode: status, statusText, bodySize, ...response } = start(params.response);
        const head = { status, statusText: showStatusText(statusText), headers: readHeaders(response.headers) };
        const size = isBodiless(method, status) ? 0 : readSize(bodySize);
        const pipe = size === 0 ? undefined : new BodyPipe("response", size, exchange);
        respond({ ...head, body: pipe?.readable() });
        return { body: serveByteStream(pipe ? untilReturn(pipe, exchange) : DISCARD) };
      },
      startWebSocket(params) {
        const upSocket = start(wantsWebSocket(headers) && params.upSocket);
        const head = { status: 101, statusText: "", headers: readHeaders(params.headers), body: undefined };
        const [port, ours] = Port.pair();
        const end = (): void => exchange.end(undefined);
        const finish = (): void => void exchange.onEnd(guardAfter(LINGER_MS, end));
        const calls = new WebSocketCalls(ours, exchange, finish, end);
        calls.start(upSocket.dup());
        respond({ ...head, port });
        return { downSocket: calls.inlet };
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
