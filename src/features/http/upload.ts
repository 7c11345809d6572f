import { typeName } from "../../clone/built-ins.js";
import { copyOfChunk, toBytes } from "../streams/chunks.js";
import { knownLengths } from "../streams/lengths.js";

/** The body of one request. */
export interface Upload {
  readonly stream: ReadableStream;
  readonly length: number | undefined;
  /** The Content-Type that goes with it, unless the request has its own. */
  readonly type?: string | null;
  /** The same once more, for a redirect. A stream has no second time. */
  readonly again?: () => Upload;
}

/** For the `body` of an init. */
export function uploadOf(content: BodyInit): Upload {
  const type = typeName(Object(content));
  // The application may change these three before a redirect asks for them again.
  if (ArrayBuffer.isView(content) || type === "ArrayBuffer") return uploadOfBytes(copyOfChunk(content));
  if (type === "URLSearchParams") return uploadOfFixed(new URLSearchParams(String(content)));
  return uploadOfFixed(type === "FormData" ? copyForm(content as FormData) : content);
}

function uploadOfBytes(bytes: Uint8Array): Upload {
  const stream = new ReadableStream({
    start(controller) {
      controller.enqueue(bytes);
      controller.close();
    },
  });
  return { stream, length: bytes.length, again: () => uploadOfBytes(bytes) };
}

function copyForm(form: FormData): FormData {
  const copy = new FormData();
  for (const [name, value] of form) copy.append(name, value);
  return copy;
}

function uploadOfFixed(content: BodyInit): Upload {
  const length = lengthOf(content);
  const { body, headers } = new Response(content);
  const isStreamed = typeName(Object(content)) === "ReadableStream" || Symbol.asyncIterator in Object(content);
  const again = isStreamed ? undefined : () => uploadOfFixed(content);
  return { stream: body as ReadableStream, length, type: headers.get("content-type"), again };
}

/** Takes the body of a Request, if it has one. With `mayRepeat`, one that was not a stream can be sent again. */
export function uploadFrom(request: Request, mayRepeat: boolean): Upload | undefined {
  const { body, method } = request;
  if (body === undefined && method !== "GET" && method !== "HEAD") {
    throw new TypeError("This runtime does not expose the body of a Request. Pass the body in the second argument.");
  }
  if (!body) return undefined;
  if (request.bodyUsed || body.locked) {
    throw new TypeError("The body of this Request has been used or is being read. Send a clone() made beforehand.");
  }
  const hidden = hiddenBody(request);
  const length = hidden?.length ?? knownLengths.get(body)?.unreadLength;
  const source = hidden?.source;
  // Bytes are given away as they are read, and a form would get a boundary that the Content-Type does not name.
  if (source && /^(String|Blob|File)$/.test(typeName(Object(source))))
    return { stream: body, length, again: () => uploadOf(source) };
  const buffered = mayRepeat && source !== null ? takeIfBuffered(request) : undefined;
  return buffered ? repeatable(buffered, length) : { stream: body, length };
}

/** Up to Node 22, a Request keeps what its body was made from under a symbol. */
function hiddenBody(request: Request): { source: BodyInit | null; length: number | null } | undefined {
  const key = Object.getOwnPropertySymbols(request).find(({ description }) => description === "state");
  return key && Reflect.get(request, key)?.body;
}

/** The standard has one sign of it: only a body that was not a stream may go in a `no-cors` request. */
function takeIfBuffered(request: Request): ReadableStream | undefined {
  const Class = request.constructor as typeof Request;
  const take = (from: () => Request): ReadableStream | undefined => {
    try {
      return new Class(from(), { method: "POST", mode: "no-cors" }).body ?? undefined;
    } catch {
      return undefined;
    }
  };
  // Where a stream passes too, keeping a copy could take any amount of memory.
  const init = { method: "POST", body: new ReadableStream(), duplex: "half" };
  return take(() => new Class(request.url, init)) ? undefined : take(() => request);
}

function repeatable(whole: ReadableStream, length: number | undefined): Upload {
  const [stream, spare] = whole.tee();
  return { stream, length, again: () => repeatable(spare, length) };
}

function lengthOf(body: unknown): number | undefined {
  if (typeof body === "string" || typeName(Object(body)) === "URLSearchParams") return toBytes(String(body)).length;
  return typeName(Object(body)) === "ReadableStream" ? knownLengths.get(Object(body))?.unreadLength : Object(body).size;
}
