import { setTimeout as sleep } from "node:timers/promises";
import { RpcTarget } from "capnp-jsrpc";
import { connect, serve } from "capnp-jsrpc/node";
import { expect, test } from "vitest";
import { expectEmpty } from "../../support/link.js";

test("hundreds of 1 MiB calls to a slow peer all arrive, in order, and only a few wait in its memory", async () => {
  const arrived = [];
  let waiting = 0;
  let mostWaiting = 0;
  let queue = Promise.resolve();
  class Store extends RpcTarget {
    async put(index, bytes) {
      arrived.push(index);
      mostWaiting = Math.max(mostWaiting, ++waiting);
      queue = queue.then(() => sleep(5));
      await queue;
      waiting--;
      return bytes.length;
    }
  }
  await using server = await serve({ store: () => new Store() }, { limits: { maxBufferedBytes: 8 << 20 } });
  using api = connect(server.address);
  const indexes = Array.from({ length: 300 }, (_, index) => index);
  const bytes = new Uint8Array(1 << 20);
  {
    // Awaited, or on a loaded machine serializing the calls could outlast the handshake.
    using store = await api.store();
    expect(await Promise.all(indexes.map((index) => store.put(index, bytes)))).toEqual(indexes.map(() => 1 << 20));
  }
  expect(arrived).toEqual(indexes);
  expect(mostWaiting).toBeLessThan(16);
  await expectEmpty(api, server);
});
