import { MessageChannel } from "node:worker_threads";

/**
 * The least that an RPC library can be, as an adapter: calls on one object, whose arguments are cloned. `receive`
 * stands between a call's arrival and its dispatch, and `send` before its message. Tests plant their bugs there.
 */
export function tinyRpc({
  receive = (_call, run) => run(),
  send = (call, port) => port.postMessage(call),
  ...rest
} = {}) {
  return {
    name: "tiny",
    features: ["bytes"],
    serve(port, target) {
      port.on("message", (call) =>
        receive(call, async () => {
          try {
            const value = await target[call.name](...call.args);
            port.postMessage({ id: call.id, value });
          } catch (error) {
            port.postMessage({ id: call.id, error });
          }
        }),
      );
    },
    connect(port) {
      const waiting = [];
      port.on("message", ({ id, value, error }) => (error ? waiting[id].reject(error) : waiting[id].resolve(value)));
      const method =
        (name) =>
        (...args) =>
          new Promise((resolve, reject) => send({ id: waiting.push({ resolve, reject }) - 1, name, args }, port));
      return new Proxy({}, { get: (_, name) => (name === "then" ? undefined : method(name)) });
    },
    ...rest,
  };
}

/** A bug that only a schedule shows: each call's arguments follow on a port of their own, and it runs when they come. */
export const portForEachCall = {
  send({ args, ...call }, port) {
    const { port1, port2 } = new MessageChannel();
    port.postMessage({ ...call, extras: new Map([["args", [port2]]]) }, [port2]);
    port1.postMessage(args);
  },
  receive: (call, run) => call.extras.get("args")[0].once("message", (args) => run(Object.assign(call, { args }))),
};
