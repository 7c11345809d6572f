import { malformed } from "../../clone/errors.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";

/** What to call the host objects of workerd that are more than their bytes. */
export const HOST_TYPE_NAMES: Readonly<Record<number, string | undefined>> = {
  [HostTag.stub]: "RPC stub",
  [HostTag.writableStream]: "WritableStream",
  [HostTag.readableStream]: "ReadableStream",
  7: "DOMException in its obsolete form",
  [HostTag.abortSignal]: "AbortSignal",
  [HostTag.serviceStub]: "service stub",
  [HostTag.actorClass]: "Durable Object class",
  13: "R2 bucket",
  14: "KV namespace",
  [HostTag.socket]: "Socket",
  [HostTag.wrappedBinding]: "wrapped binding",
};

/** For a value that holds such an object where it cannot be built, as a stored or a thrown one does. */
export function refuseByName(tag: number): undefined {
  const name = HOST_TYPE_NAMES[tag];
  if (name) throw malformed(`a value of type "${name}" cannot be received here`);
}
