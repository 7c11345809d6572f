import { stats, WorkerEntrypoint } from "capnp-jsrpc";
import { serve } from "capnp-jsrpc/node";
import { afterAll } from "vitest";
import { startWorker } from "../workers/support.js";
import { around } from "./around.js";
import { types } from "./cargo.js";
import { withMethods, witnessOf } from "./service.js";

// Where the callee runs. `start` serves one cell, and `stop` names what the method of that name does there.

function inNode(shared, plays) {
  return {
    shared,
    plays,
    canClose: true,
    async start(cell, column) {
      const warnings = [];
      const onWarning = ({ message }) => warnings.push(message);
      const options = { types, onWarning, webSocket: true, ...shared, ...around[column].callee?.(witnessOf(cell)) };
      const server = await serve(withMethods(WorkerEntrypoint), options);
      return {
        address: server.address,
        path: "/",
        close: (timeoutMs) => server.close({ timeoutMs }),
        report: () => ({ ...witnessOf(cell), warnings, rejections: [], tables: stats(server) }),
      };
    },
  };
}

const worker = await startWorker(new URL("worker.js", import.meta.url), { durableObjects: { ROOMS: "Room" } });
afterAll(() => worker.stop());

function inWorkerd(action, stop) {
  return {
    stop,
    // workerd's own stubs are stepped by hand. That makes ordinary calls, which a retry rightly runs twice.
    plays: (row, column) => !(/iterable.* argument|loops over/.test(row) && /after.* retries/.test(column)),
    start: (cell, column) => ({
      address: worker.addresses.http,
      path: `/${action}/${cell}?${new URLSearchParams({ column })}`,
      report: async () => (await fetch(`${worker.http}/report/${cell}`)).json(),
    }),
  };
}

export const hosts = {
  Node: inNode({}, () => true),
  "Node, by StreamSink": inNode({ autogates: { "rpc-use-external-pusher": false } }, (row) =>
    /stream|signal|body/.test(row),
  ),
  "a class behind acceptRpc": inWorkerd("class", "endRequest"),
  "a Durable Object behind acceptRpc": inWorkerd("object", "reset"),
};
