import { once } from "node:events";
import { createServer } from "node:net";
import { WebSocket } from "ws";

/** workerd does not say which port its inspector has taken, so it is given one. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as { port: number };
  await once(server.close(), "close");
  return port;
}

/** The inspector of the Worker `main`. `nudge` has that run some code, without which a collection never finishes. */
export async function inspect(address: string, nudge: () => Promise<unknown>) {
  const socket = new WebSocket(`ws://${address}/main`);
  await once(socket, "open");
  const answers = new Map();
  socket.on("message", (text) => answers.get(JSON.parse(String(text)).id)?.(JSON.parse(String(text)).result));
  const ask = (method: string) =>
    new Promise((resolve) => socket.send(JSON.stringify({ id: answers.set(answers.size + 1, resolve).size, method })));
  return {
    /** After a collection: the heap, and the buffers outside it. */
    async heldBytes(): Promise<number> {
      let isCollected = false;
      void ask("HeapProfiler.collectGarbage").then(() => (isCollected = true));
      for (let tries = 0; tries < 200 && !isCollected; tries++) await nudge();
      const { usedSize, backingStorageSize } = await ask("Runtime.getHeapUsage");
      return usedSize + backingStorageSize;
    },
    [Symbol.dispose]: () => socket.terminate(),
  };
}
