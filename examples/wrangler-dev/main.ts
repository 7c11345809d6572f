import { connectDev } from "capnp-jsrpc/node";
import type Api from "./worker.js";
import type { Counter } from "./worker.js";

using worker = connectDev("counters");

const api = worker.entrypoint<Api>();
console.log(await api.greet("Node"));

const visits = worker.durableObjects<Counter>("Counter").getByName("visits");
console.log("Node counted", await visits.add(1));

const response = await api.fetch("https://example.com/visits");
console.log("The Worker sees", await response.text());
