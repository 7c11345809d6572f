// Sends its parent its address, and then what it holds whenever it is asked. It ends with its parent.
import { WorkerEntrypoint } from "../../../src/index.js";
import { serve } from "../../../src/node.js";
import { withMethods } from "./service.js";

const server = await serve(withMethods(WorkerEntrypoint), { webSocket: true, onWarning() {} });
process.on("disconnect", () => process.exit());
process.on("message", () => {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  process.send(heapUsed + arrayBuffers);
});
process.send(server.address);
