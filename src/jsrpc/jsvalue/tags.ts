/** workerd's numbers for the host objects that this library can build. */
// biome-ignore lint/suspicious/noConstEnum: the build inlines it, which spares a bundle the names.
export const enum HostTag {
  stub = 1,
  writableStream = 2,
  readableStream = 3,
  headers = 4,
  request = 5,
  response = 6,
  domException = 8,
  abortSignal = 9,
  error = 10,
  serviceStub = 11,
  actorClass = 12,
  blob = 15,
  socket = 16,
  wrappedBinding = 17,
  r2Checksums = 20,
  r2Object = 21,
  r2ObjectBody = 22,
  fullDomException = 24,
  quotaExceededError = 25,
}

/** On the prototype of what travels only by reference, and whose own properties are therefore not for the peer. */
export const NEVER_COPIED: unique symbol = Symbol.for("capnp-jsrpc.neverCopied");
