import { newMessagePortRpcSession, RpcTarget } from "capnweb";

export default {
  name: "capnweb",
  // An AbortSignal cannot be sent.
  features: [
    ...["targets", "callbacks", "hand-over", "nesting", "pipelining", "getters", "duplicates", "disposal"],
    ...["bytes", "streams", "writables", "http", "blobs", "refusal"],
  ],
  Target: RpcTarget,
  serve: (port, target) => newMessagePortRpcSession(port, target),
  connect: (port) => newMessagePortRpcSession(port),
  dup: (stub) => stub.dup(),
  dispose: (stub) => stub[Symbol.dispose](),
  describe([type, body]) {
    if (type !== "push" && type !== "stream") return `${type} ${body ?? ""}`;
    const [, id, path, [label] = []] = body;
    return `#${id}.${path.join(".")} ${typeof label === "string" ? `"${label}"` : ""}`;
  },
};
