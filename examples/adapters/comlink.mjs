import { expose, finalizer, proxy, releaseProxy, wrap } from "comlink";

export default {
  name: "comlink",
  // A call gives an ordinary promise, and a proxy is only recognized as a whole argument or a whole result.
  features: ["targets", "callbacks", "getters", "disposal", "bytes", "blobs", "refusal"],
  share(target) {
    target[finalizer] = target[Symbol.dispose];
    return proxy(target);
  },
  serve: (port, target) => expose(target, port),
  connect: (port) => wrap(port),
  dispose: (stub) => stub[releaseProxy](),
  describe({ type, path, argumentList, value, name }) {
    if (argumentList) return `${path.join(".")}(${JSON.stringify(argumentList[0]?.value) ?? ""})`;
    if (type === "RAW" || type === "HANDLER") return `returns ${name ?? JSON.stringify(value)}`;
    return `${type} ${path ?? ""}`;
  },
};
