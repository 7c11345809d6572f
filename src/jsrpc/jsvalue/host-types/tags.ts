/** workerd's numbers for the host objects that this library can build. */
export const HostTag = {
  stub: 1,
  writableStream: 2,
  readableStream: 3,
  headers: 4,
  request: 5,
  response: 6,
  domException: 8,
  abortSignal: 9,
  error: 10,
  serviceStub: 11,
  actorClass: 12,
  blob: 15,
  socket: 16,
  wrappedBinding: 17,
  r2Checksums: 20,
  r2Object: 21,
  r2ObjectBody: 22,
  fullDomException: 24,
  quotaExceededError: 25,
} as const;

/** What to call a host object that arrives where it cannot be built. */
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

/** On the prototype of what travels only by reference, and whose own properties are therefore not for the peer. */
export const NEVER_COPIED: unique symbol = Symbol.for("capnp-jsrpc.neverCopied");
