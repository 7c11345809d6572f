import { typeName } from "../../../clone/built-ins.js";
import type { Deserializer } from "../../../clone/deserializer.js";
import type { Serializer } from "../../../clone/serializer.js";
import { HostTag } from "../../../jsrpc/jsvalue/tags.js";
import { isNamelessBlob, readBlob, writeBlob } from "./blob.js";
import { readHeaders, writeHeaders } from "./headers.js";
import { readRequest, writeRequest } from "./request.js";
import { readResponse, writeResponse } from "./response.js";

export function writeHttpValue(value: object, out: Serializer): boolean {
  const type = typeName(value);
  if (type === "Headers") writeHeaders(value as Headers, out);
  else if (type === "Request") writeRequest(value as Request, out);
  else if (type === "Response") writeResponse(value as Response, out);
  else if (isNamelessBlob(value)) writeBlob(value, out);
  else return false;
  return true;
}

export function readHttpValue(tag: number, input: Deserializer): object | undefined {
  if (tag === HostTag.headers) return readHeaders(input);
  if (tag === HostTag.request) return readRequest(input);
  if (tag === HostTag.response) return readResponse(input);
  return tag === HostTag.blob ? readBlob(input) : undefined;
}
