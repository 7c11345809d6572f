import { promiseArguments, WorkerEntrypoint } from "capnp-jsrpc";
import { serve } from "capnp-jsrpc/node";
import { afterAll } from "vitest";
import { startWorker } from "../../workers/support.js";
import { withMethods } from "./service.js";

export const features = [promiseArguments];
export const Api = withMethods(WorkerEntrypoint);

const worker = await startWorker(new URL("worker.js", import.meta.url), {
  durableObjects: { ROOMS: "Room" },
  extra: { bindings: ['(name = "API", service = (name = "main", entrypoint = "Api"))'] },
});
const authorize = ({ headers }) => headers.get("authorization") !== "nobody";
const node = await serve(Api, {
  features,
  webSocket: true,
  batches: true,
  authorize,
  origins: ["https://friend.test"],
});
const plain = await serve(Api, { webSocket: true });
afterAll(() => Promise.all([worker.stop(), node.close(), plain.close()]));

const inWorker = (path, more) => ({ address: worker.addresses.http, path, ...more });

export const places = {
  Node: { address: node.address, path: "/", relays: true, batches: true, guards: true, server: node },
  "a class behind acceptRpc": inWorker("/class", { relays: true, batches: true, guards: true }),
  "a service binding behind acceptRpc": inWorker("/binding", { relays: true, batches: true, isNative: true }),
  "a Durable Object": inWorker("/object", { relays: true, batches: true }),
  "a Durable Object that sleeps": inWorker("/sleeper", { relays: true }),
  "Node without the feature": { address: plain.address, path: "/", server: plain },
  "a service binding without the feature": inWorker("/plain-binding", { isNative: true }),
  "a Worker without the feature": inWorker("/plain"),
};

let names = 0;
export const newName = () => `log ${++names}`;

/** Behind a service binding, workerd itself does not run the disposer of a target that was a whole result. */
export const disposal = (isNative) => (isNative ? [] : ["disposed"]);
