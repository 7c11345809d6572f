import { connectOver, messagePortTransport, RpcTarget, serveOver } from "capnp-jsrpc";

// A case that is cut short leaves stubs behind, and its report says more than a warning would.
const options = { onWarning() {} };

export default {
  name: "capnp-jsrpc",
  features: [
    ...["targets", "callbacks", "hand-over", "nesting", "pipelining", "getters", "duplicates", "disposal"],
    ...["bytes", "streams", "writables", "signals", "http", "blobs", "refusal"],
  ],
  Target: RpcTarget,
  // Each call on a binding is a session of its own, and in no order, so the target is a stub that the binding gives.
  serve: (port, target) => serveOver(messagePortTransport(port), { open: () => target }, options),
  connect: (port) => connectOver(messagePortTransport(port), options).open(),
  dup: (stub) => stub.dup(),
  dispose: (stub) => stub[Symbol.dispose](),
};
