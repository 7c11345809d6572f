import { ignore } from "../../capnp/capability/capability.js";
import { LATER, type MethodContext } from "../../capnp/capability/server.js";
import {
  type ClientRequestContext,
  HttpService,
  type HttpService_connect_Params,
  type HttpService_connect_Results,
  type HttpService_request_Params,
  type HttpService_request_Results,
} from "../../generated/http.js";
import type { Feature } from "../../jsrpc/feature.js";
import type { Hosted } from "../../jsrpc/session/hosted.js";
import { dispose } from "../../platform/dispose.js";
import { BodyPipe, HttpExchange } from "../http/exchange.js";
import { DISCARD, fromHeaderStructs, readMethod, readSize, toHeaderStructs, writeSize } from "../http/http-structs.js";
import type { HeaderList } from "../http/message.js";
import { unicodeHeaderValue } from "../http/values/header-values.js";
import { sockets } from "../sockets/feature.js";
import { Inflow, outflow } from "../sockets/tunnel.js";
import { WebSocketCalls } from "../sockets/web-socket-calls.js";
import type { Port } from "../sockets/web-socket-port.js";
import { serveByteStream } from "../streams/byte-stream.js";
import {
  NO_CONNECT_HANDLER,
  runConnectHandler,
  runFetchHandler,
  socketFor,
  takesTunnels,
  toRequest,
} from "./handler.js";

/** A service whose server decides on each tunnel, even one that is asked for within an RPC connection. */
export interface Gated extends Hosted {
  /** The service as the tunnel's handler is to see it, or undefined for a refusal. Never rejects. */
  admitTunnel?(address: string, exchange: HttpExchange): Promise<Hosted | undefined>;
}

/** Serves an entrypoint's `fetch` and `connect` handlers to callers that ask within an RPC connection. */
export const handlers: Feature = {
  name: "handlers",
  needs: [sockets],
  extend: () => ({ serveHttp: serveHttpService }),
};

function serveHttpService(hosted: Gated, cfBlobJson: string, checkOpen: () => void): HttpService {
  return HttpService.serve({
    request(params, call) {
      checkOpen();
      void serveRequest(hosted, cfBlobJson, params, call);
      return LATER;
    },
    connect(params, call) {
      checkOpen();
      void serveConnect(hosted, params, call);
      return LATER;
    },
  });
}

/** An exchange that settles `call` when it ends. */
function exchangeOf({ settings, activity, ambientEnv }: Hosted, call: MethodContext<never>): HttpExchange {
  const exchange = new HttpExchange(settings, activity, ambientEnv);
  exchange.onAbort((reason) => call.reject(settings.reasons.toException(reason)));
  exchange.onEnd(() => exchange.error || call.resolve(undefined));
  return exchange;
}

async function serveRequest(
  hosted: Hosted,
  cfBlobJson: string,
  { request, context }: HttpService_request_Params,
  call: MethodContext<HttpService_request_Results.Init>,
): Promise<void> {
  const exchange = exchangeOf(hosted, call);
  call.onCancel(() => exchange.hangUp());
  const client = context?.dup();
  exchange.onEnd(() => client?.[dispose]());
  try {
    if (!client || !request) throw new TypeError("This HTTP request is malformed.");
    const head = { method: readMethod(request), url: request.url, headers: fromHeaderStructs(request.headers) };
    const size = readSize(request.bodySize);
    // A Worker gives the length only as the size, and shows it as the header.
    if (size && !head.headers.some(([name]) => name.toLowerCase() === "content-length")) {
      head.headers.push(["content-length", String(size)]);
    }
    const pipe = size === 0 ? undefined : new BodyPipe("request", size, exchange);
    const requestBody = serveByteStream(pipe ?? DISCARD);
    call.setPipeline({ requestBody });
    requestBody[dispose]();
    const cf = cfBlobJson ? JSON.parse(cfBlobJson) : undefined;
    const received = toRequest({ ...head, cf, body: pipe?.readable() }, exchange);
    // They hold the frame, and the handler may run for long.
    call.releaseParams();

    const answer = await runFetchHandler(hosted, received, exchange);
    if (!answer) return;
    const { status: statusCode, statusText, headers, body, length, port } = answer;
    if (port) return startWebSocket(port, headers, client, exchange);
    const bodySize = writeSize(length);
    const response = {
      statusCode,
      statusText: unicodeHeaderValue(statusText),
      headers: toHeaderStructs(headers),
      bodySize,
    };
    const started = client.startResponse({ response });
    exchange.onEnd(() => started[dispose]());
    await Promise.all([started, body && exchange.send(body, started.pipeline.body.dup(), length)]);
    exchange.end(undefined);
  } catch (thrown) {
    exchange.abort(thrown);
  }
}

function startWebSocket(port: Port, headers: HeaderList, client: ClientRequestContext, exchange: HttpExchange): void {
  const hangUp = (): void => exchange.hangUp();
  const calls = new WebSocketCalls(port, exchange, () => exchange.end(undefined), hangUp);
  const started = client.startWebSocket({ headers: toHeaderStructs(headers), upSocket: calls.inlet });
  calls.inlet[dispose]();
  started.catch(hangUp);
  exchange.onEnd(() => started[dispose]());
  calls.start(started.pipeline.downSocket.dup());
}

async function serveConnect(
  gated: Gated,
  { host, down, context, settings }: HttpService_connect_Params,
  call: MethodContext<HttpService_connect_Results.Init>,
): Promise<void> {
  const exchange = exchangeOf(gated, call);
  try {
    // `authorize` must not take it for a path. A Worker leaves the brackets off an IPv6 address.
    if (!down || !context || !/^[\w.:[\]-]{1,300}$/.test(host))
      throw new TypeError("This CONNECT request is malformed.");
    if (!takesTunnels(gated.entrypoint)) throw new TypeError(NO_CONNECT_HANDLER);
    if (settings?.useTls) throw new TypeError("This service's connect() handler takes no TLS.");
    const inflow = new Inflow(exchange);
    const up = serveByteStream(inflow);
    call.setPipeline({ up });
    up[dispose]();
    const client = context.dup();
    let broken = false;
    exchange.onEnd(
      client.$capability.onBroken(() => {
        broken = true;
      }),
    );
    exchange.onEnd(() => client[dispose]());
    const control = socketFor(host, inflow.source, outflow(down.dup(), exchange), exchange);
    // A caller that closes its socket ends its half, and then cancels.
    call.onCancel(() => (inflow.ended && !broken ? exchange.end(undefined) : exchange.hangUp()));
    call.releaseParams();

    const hosted = gated.admitTunnel ? await gated.admitTunnel(host, exchange) : gated;
    if (exchange.ended) return;
    if (!hosted)
      throw new Error(`The service refused a tunnel to ${host} with status 403: this caller is not authorized.`);
    client.startConnect({ response: { statusCode: 200, statusText: "OK", headers: [] } }).catch(ignore);
    await runConnectHandler(hosted, control, exchange);
    exchange.end(undefined);
  } catch (thrown) {
    exchange.abort(thrown);
  }
}
