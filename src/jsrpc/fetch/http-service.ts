import { ignore } from "../../capnp/capability/capability.js";
import { RpcError } from "../../capnp/capability/error.js";
import type { CallContext } from "../../capnp/capability/server.js";
import {
  ClientRequestContext,
  type HttpHeader,
  HttpMethod,
  type HttpRequest_bodySize,
  type HttpService_request_Params,
  type HttpService_request_Results,
} from "../../generated/http.js";
import { dispose } from "../../platform/dispose.js";
import { serveByteStream } from "../externals/byte-stream.js";
import { COMMON_HEADER_NAMES, commonHeaderId } from "../jsvalue/header-names.js";
import { showHeaderValue, unicodeHeaderValue } from "../jsvalue/header-values.js";
import type { Destination } from "../session/caller-session.js";
import type { Hosted } from "../session/hosted.js";
import { BodyPipe, HttpExchange } from "./exchange.js";
import type { SendRequest } from "./fetch.js";
import { runFetchHandler, toRequest } from "./handler.js";
import { type HeaderList, isBodiless, NO_WEB_SOCKETS, wantsWebSocket } from "./message.js";

// fetch() as calls on HttpService, for connections that have no plain HTTP beside them.

const PIPELINE_ONLY = { onlyPromisePipeline: true };
const DISCARD = { write: () => undefined, end: () => undefined, dropped: ignore };

export function sendByHttpService(destination: Destination): SendRequest {
  return ({ method, url, headers, cf, body, length }, exchange, respond) => {
    const request = { method: methodOf(method), url, headers: writeHeaders(headers), bodySize: writeSize(length) };
    const cfBlobJson = JSON.stringify(cf);
    const event = destination.bootstrap().startEvent({ cfBlobJson }, PIPELINE_ONLY);
    const service = event.pipeline.dispatcher.getHttpService({}, PIPELINE_ONLY);
    let started = false;
    const context = ClientRequestContext.serve({
      startResponse({ response }) {
        if (started || exchange.ended || !response) throw new RpcError("failed", "No response is expected.");
        started = true;
        const { statusCode: status, statusText } = response;
        const head = { status, statusText, headers: readHeaders(response.headers) };
        const size = isBodiless(method, status) ? 0 : readSize(response.bodySize);
        const pipe = size === 0 ? undefined : new BodyPipe("response", size, exchange);
        respond({ ...head, body: pipe?.readable() });
        return { body: serveByteStream(pipe ?? DISCARD) };
      },
    });
    const pending = service.pipeline.http.request({ request, context });
    for (const used of [context, service, event]) used[dispose]();
    if (body) void exchange.send(body, pending.pipeline.requestBody.dup(), length);
    const root = destination.link.root();
    pending.onReturn((error) => {
      if (error) destination.link.failed(root, error);
      exchange.end(error);
    });
    exchange.onEnd(() => pending[dispose]());
  };
}

/** Settles `call` when the exchange is over. */
export async function serveRequest(
  hosted: Hosted,
  cfBlobJson: string,
  { request, context }: HttpService_request_Params,
  call: CallContext<HttpService_request_Results.Init>,
): Promise<void> {
  const exchange = new HttpExchange(hosted.settings, hosted.activity);
  call.onCancel(() => exchange.abort(new DOMException("The caller aborted the request.", "AbortError")));
  exchange.onAbort((reason) => call.reject(hosted.settings.reasons.toException(reason)));
  const client = context?.dup();
  exchange.onEnd(() => client?.[dispose]());
  try {
    if (!client || typeof request?.method !== "string") throw new TypeError("This HTTP request is malformed.");
    const headers = readHeaders(request.headers);
    if (wantsWebSocket(headers)) throw new TypeError(NO_WEB_SOCKETS);
    const size = readSize(request.bodySize);
    const pipe = size === 0 ? undefined : new BodyPipe("request", size, exchange);
    const requestBody = serveByteStream(pipe ?? DISCARD);
    call.setPipeline({ requestBody });
    requestBody[dispose]();
    const method = request.method.toUpperCase().replace("MSEARCH", "M-SEARCH");
    const cf = cfBlobJson ? JSON.parse(cfBlobJson) : undefined;
    const received = toRequest({ method, url: request.url, headers, cf, body: pipe?.readable() }, exchange);
    // They hold the frame, and the handler may run for long.
    call.releaseParams();

    const { status, statusText, body, length, ...head } = await runFetchHandler(hosted, received);
    const response = {
      statusCode: status,
      statusText,
      headers: writeHeaders(head.headers),
      bodySize: writeSize(length),
    };
    const started = client.startResponse({ response });
    exchange.onAbort(() => started[dispose]());
    if (exchange.ended) return void body?.cancel().catch(ignore);
    await Promise.all([started, body && exchange.send(body, started.pipeline.body.dup(), length)]);
    started[dispose]();
    call.resolve(undefined);
    exchange.end(undefined);
  } catch (thrown) {
    exchange.abort(thrown);
  }
}

function methodOf(method: string): HttpMethod {
  const name = HttpMethod.names.find((known) => known === method.toLowerCase().replace("-", ""));
  if (!name) throw new TypeError(`workerd does not know the HTTP method ${method}.`);
  return name;
}

function writeSize(length: number | undefined): HttpRequest_bodySize.Init | undefined {
  return length === undefined ? undefined : { fixed: BigInt(length) };
}

function readSize(size: HttpRequest_bodySize): number | undefined {
  return size.which === "fixed" ? Number(size.fixed) : undefined;
}

function writeHeaders(headers: HeaderList): HttpHeader.Init[] {
  return headers.map(([name, shown]) => {
    const value = unicodeHeaderValue(shown);
    const id = commonHeaderId(name);
    return id ? { common: { name: id, value } } : { uncommon: { name, value } };
  });
}

function readHeaders(headers: HttpHeader[]): HeaderList {
  return headers.map((header) => {
    if (header.which === "uncommon" && header.uncommon)
      return [header.uncommon.name, showHeaderValue(header.uncommon.value)];
    const common = header.which === "common" ? header.common : undefined;
    const name = common && COMMON_HEADER_NAMES[common.name];
    if (name && common.which === "value") return [name, showHeaderValue(common.value)];
    if (name && common.which === "commonValue" && common.commonValue === 1) return [name, "gzip, deflate"];
    throw new TypeError("An HTTP header is of an unknown kind.");
  });
}
