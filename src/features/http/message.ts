import { ignore } from "../../capnp/capability/capability.js";
import { after } from "../../platform/timers.js";
import { copyOfChunk } from "../streams/chunks.js";
import type { Source } from "../streams/endpoints.js";
import { knownLengths } from "../streams/lengths.js";
import { transformFor } from "./encodings.js";
import { statusTextOf } from "./status-texts.js";
import { encodingOf, hasStaleEncoding } from "./values/content-encoding.js";
import { fromHeaderBytes } from "./values/header-values.js";
import { withMembers } from "./values/members.js";

// Requests and responses as they travel, whichever way that is. Their bodies are the bytes on the wire.

export type HeaderList = [name: string, value: string][];

export interface RequestHead {
  method: string;
  url: string;
  headers: HeaderList;
  cf?: unknown;
}

export interface ResponseHead {
  status: number;
  /** As a Response shows it, like the values of headers. */
  statusText: string;
  headers: HeaderList;
}

/** A body that has arrived, or is arriving. */
export interface Inbound {
  body: ReadableStream<Uint8Array> | undefined;
}

/** A body to send. Without one, `length` is 0. */
export interface Outbound {
  body: Source | undefined;
  length: number | undefined;
}

/** These describe one connection, or one framing of the body. */
export const FRAMING_HEADER = /^(connection|content-length|keep-alive|transfer-encoding|upgrade)$/;

export function headersToSend(headers: Headers, length: number | string | null | undefined): HeaderList {
  const list = [...headers].filter(([name]) => !FRAMING_HEADER.test(name));
  return length === undefined || length === null ? list : [...list, ["content-length", String(length)]];
}

export const UPGRADE: HeaderList[number] = ["upgrade", "websocket"];
/** These belong to one WebSocket handshake, so they are not passed on to the next. */
export const HANDSHAKE_HEADER = /^sec-websocket-(accept|extensions|key|version)$/;

export function wantsWebSocket(headers: HeaderList): boolean {
  return headers.some(([name, value]) => `${name}:${value}`.toLowerCase() === "upgrade:websocket");
}

export function isBodiless(method: string, status: number): boolean {
  return method === "HEAD" || status === 204 || status === 205 || status === 304;
}

/** With `manual`, a compressed body stays so, and is marked so that it is not compressed twice. */
export function toResponse({ status, statusText, body, ...head }: ResponseHead & Inbound, manual: boolean): Response {
  const headers = new Headers(head.headers);
  const decoder = body && !manual ? transformFor(encodingOf(headers), "decode") : undefined;
  // It counts bytes that the application never sees.
  if (decoder) headers.delete("content-length");
  const response = new Response(decoder ? body?.pipeThrough(decoder) : body, { status, statusText, headers });
  return withMembers(response, manual ? { webSocket: null, encodeBody: "manual" } : { webSocket: null });
}

export async function fromResponse(response: Response, method: string): Promise<ResponseHead & Outbound> {
  const { status, body: plain } = response;
  const statusText = response.statusText || statusTextOf(status);
  // The runtime's own fetch() shows every value as its bytes.
  const headers = new Headers(
    response.type === "default"
      ? response.headers
      : [...response.headers].map(([name, value]) => [name, fromHeaderBytes(value)] as [string, string]),
  );
  const stale = hasStaleEncoding(response);
  if (stale) headers.delete("content-encoding");
  const encoding = (response as { encodeBody?: string }).encodeBody === "manual" ? "identity" : encodingOf(headers);
  if (!plain || isBodiless(method, status)) {
    plain?.cancel().catch(ignore);
    // Here the header tells of a body that is not sent, so only the application knows it.
    const declared = stale || (plain && encoding !== "identity") ? undefined : headers.get("content-length");
    const told = status === 204 ? undefined : method === "HEAD" || status === 304 ? declared : 0;
    return { status, statusText, headers: headersToSend(headers, told), body: undefined, length: 0 };
  }
  if (response.bodyUsed)
    throw new TypeError("The body of this Response has been read. Return a clone() made beforehand.");
  const encoder = transformFor(encoding, "encode");
  const { body, length } = await measure({
    body: (encoder ? plain.pipeThrough(asBytes()).pipeThrough(encoder) : plain).getReader(),
    length: encoder ? undefined : knownLengths.get(plain)?.unreadLength,
  });
  return { status, statusText, headers: headersToSend(headers, length), body, length };
}

function asBytes(): TransformStream<unknown, Uint8Array> {
  return new TransformStream({ transform: (chunk, controller) => controller.enqueue(copyOfChunk(chunk)) });
}

/** A Response hides the length even of a string. Such a body gives itself away by ending at once, after one chunk. */
export async function measure({ body: reader, length }: Outbound & { body: Source }): Promise<Outbound> {
  const reads: ReturnType<Source["read"]>[] = [];
  if (length === undefined) {
    reads.push(reader.read().then((read) => (read.done ? read : { done: false, value: copyOfChunk(read.value) })));
    // workerd's own streams take one read at a time.
    reads.push(reads[0].then(() => reader.read()));
    let cancel = ignore;
    const tick = new Promise<undefined>((resolve) => {
      cancel = after(0, () => resolve(undefined));
    });
    const [first, second] = (await Promise.race([Promise.all(reads).catch(ignore), tick])) ?? [];
    cancel();
    if (second?.done) length = first?.done ? 0 : (first?.value as Uint8Array | undefined)?.length;
  }
  const body: Source = { read: () => reads.shift() ?? reader.read(), cancel: (reason) => reader.cancel(reason) };
  return { body: length === 0 ? undefined : body, length };
}
