import { OutputGate } from "capnp-jsrpc";
import { tracing } from "capnp-jsrpc/otel";

/** Options that turn on all that an end can have, in ways that change no outcome. */
export function everyFeature() {
  const gate = new OutputGate();
  const traced = tracing().interceptors;
  let calls = 0;
  const uneven = (call, next) => {
    call.metadata.set("traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01");
    call.metadata.set("user", "ada");
    if (++calls % 7 === 0) gate.hold(new Promise((resolve) => setImmediate(resolve)), "a write");
    return calls % 3 === 0 ? new Promise((resolve) => setImmediate(resolve)).then(() => next()) : next();
  };
  const unused = { name: "Unused", version: 1, is: () => false, encode() {}, decode() {} };
  const list = (direction) => [...traced[direction], uneven, ...gate.interceptors[direction]];
  return {
    timeoutMs: 120_000,
    types: [unused],
    interceptors: { outgoing: list("outgoing"), incoming: list("incoming") },
  };
}
