import { defineOwn } from "../../clone/built-ins.js";
import type { Deserializer } from "../../clone/deserializer.js";
import type { Serializer } from "../../clone/serializer.js";
import { HostTag } from "./tags.js";

export function writeDomException(error: DOMException, out: Serializer, sendStack: boolean): void {
  out.beginHostObject(HostTag.domException);
  out.writeHostString(String(error.name));
  out.writeHostString(String(error.message));
  out.writeHostString(sendStack ? String(error.stack ?? "") : "");
}

export function readDomException(input: Deserializer): DOMException {
  const name = input.readHostString();
  const error = new DOMException(input.readHostString(), name);
  const stack = input.readHostString();
  if (stack) defineOwn(error, "stack", stack, false);
  return error;
}
