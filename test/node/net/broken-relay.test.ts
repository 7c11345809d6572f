import { createConnection, createServer } from "node:net";
import { expect, test } from "vitest";
import { connected, expectEmptyTables, listening, served, workerd } from "../support.js";

const OWNER = `
import { RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
const log = [];
let open = false;
const until = async (condition) => {
  while (!condition()) await scheduler.wait(5);
};
class Store extends RpcTarget {
  writable() {
    return new WritableStream({
      async write(chunk) {
        log.push(new Uint8Array(chunk)[0]);
        await until(() => open);
      },
      close: () => void log.push("close"),
      abort: () => void log.push("abort"),
    });
  }
  ping() {}
}
export class Api extends WorkerEntrypoint {
  store() {
    this.ctx.waitUntil(until(() => typeof log.at(-1) === "string"));
    return new Store();
  }
  async outcome() {
    open = true;
    await until(() => typeof log.at(-1) === "string");
    return log;
  }
}
export default {};`;

test("when a writer's link to a relay breaks, the Worker behind that sees no hole and no clean end", async () => {
  const { addresses } = await workerd({ modules: { "worker.js": OWNER }, entrypoints: ["Api"] });
  const owner = connected(addresses.Api);
  const relay = await served({ store: async () => await owner.store() });
  const sockets = [];
  const link = createServer((near) => {
    const far = createConnection({ host: "127.0.0.1", port: Number(relay.address.split(":")[1]) });
    sockets.push(near, far);
    near.pipe(far).pipe(near);
  });
  using store = await connected(await listening(link)).store();
  const writer = (await store.writable()).getWriter();
  for (let index = 0; index < 5; index++) await writer.write(Uint8Array.of(index));
  const closed = writer.close().catch(() => "failed");
  await store.ping();
  await store.ping();
  for (const socket of sockets) socket.destroy();
  expect(await closed).toBe("failed");
  await expectEmptyTables(relay);
  expect(await owner.outcome()).toEqual([0, "abort"]);
});
