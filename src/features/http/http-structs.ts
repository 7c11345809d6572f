import { type HttpHeader, HttpMethod, type HttpRequest, type HttpRequest_bodySize } from "../../generated/http.js";
import type { ByteSink } from "../streams/byte-stream.js";
import type { HeaderList } from "./message.js";
import { COMMON_HEADER_NAMES, commonHeaderId } from "./values/header-names.js";
import { showHeaderValue, unicodeHeaderValue } from "./values/header-values.js";

// The parts of a request or a response, as HttpService has them.

/** Stands for a body that has no bytes, or no reader. */
export const DISCARD: ByteSink = { write: () => undefined, end: () => undefined, dropped: () => undefined };

export function writeMethod(name: string): Pick<HttpRequest.Init, "method" | "otherMethod"> {
  const method = HttpMethod.names.find((known) => known !== "other" && nameOf(known) === name);
  return method ? { method } : { method: "other", otherMethod: name };
}

export function readMethod({ method, otherMethod }: HttpRequest): string {
  if (typeof method !== "string") throw new TypeError(`This request has the unknown HTTP method ${method}.`);
  return method === "other" ? otherMethod : nameOf(method);
}

function nameOf(method: HttpMethod): string {
  return method === "msearch" ? "M-SEARCH" : String(method).toUpperCase();
}

export function writeSize(length: number | undefined): HttpRequest_bodySize.Init | undefined {
  return length === undefined ? undefined : { fixed: BigInt(length) };
}

export function readSize(size: HttpRequest_bodySize): number | undefined {
  return size.which === "fixed" ? Number(size.fixed) : undefined;
}

export function toHeaderStructs(headers: HeaderList): HttpHeader.Init[] {
  return headers.map(([name, shown]) => {
    const value = unicodeHeaderValue(shown);
    const id = commonHeaderId(name);
    return id ? { common: { name: id, value } } : { uncommon: { name, value } };
  });
}

export function fromHeaderStructs(headers: HttpHeader[]): HeaderList {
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
