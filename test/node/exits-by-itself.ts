import { connect, serve } from "../../src/node.js";

// Uses every kind of socket, closes all, and prints what would still keep Node running.
const service = { add: ([a, b]) => a + b, fetch: () => new Response("never read") };
const server = await serve(service, { authorize: async () => true, webSocket: true });
const api = connect(server.address);
await Promise.all([api.add([1, 2]), api.fetch("http://a.test/")]);
api[Symbol.dispose]();
await server.close();

// Handles that are closing go at the end of the loop's turn.
await new Promise(setImmediate);
await new Promise(setImmediate);
console.log(
  "left:",
  process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind)),
);
