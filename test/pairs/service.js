// The callee of every cell, in Node and in workerd. Each cell has a name of its own, which finds its witness.
import * as workers from "cloudflare:workers";
import { currentCall } from "capnp-jsrpc";
import { cargo, generator, loop, pause, read, Witness } from "./cargo.js";

const WebSocketPair = workers.WebSocketPair ?? globalThis.WebSocketPair;
const upgraded = workers.webSocketResponse ?? ((webSocket) => new Response(null, { status: 101, webSocket }));

/** Each call has an instance of its own, so these are kept here. */
const witnesses = new Map();

export function witnessOf(cell) {
  if (!witnesses.has(cell)) witnesses.set(cell, new Witness());
  return witnesses.get(cell);
}

export const withMethods = (Base) =>
  class extends Base {
    open() {
      return new (withMethods(workers.RpcTarget))();
    }
    async same(value) {
      await pause();
      return value;
    }
    async take(cell, kind, value) {
      const text = await cargo[kind].use(value, witnessOf(cell));
      await pause();
      return text;
    }
    async give(cell, kind) {
      await pause();
      return cargo[kind].make(witnessOf(cell));
    }
    /** These two run after their calls have returned. */
    async *ask(cell, callback) {
      if (currentCall().metadata.get("cell") !== cell) throw new Error("The metadata is lost.");
      yield* generator(witnessOf(cell), (index) => callback(index));
    }
    async *relay(cell, source) {
      yield await loop(source, witnessOf(cell));
    }

    fetch(request) {
      if (!request.headers.has("upgrade")) return new Response(request.body);
      const [theirs, ours] = Object.values(new WebSocketPair());
      ours.accept();
      ours.addEventListener("message", ({ data }) => ours.send(data));
      ours.addEventListener("close", () => ours.readyState < 3 && ours.close(1000));
      ours.addEventListener("error", () => {});
      return upgraded(theirs);
    }
    async connect(socket) {
      const writer = socket.writable.getWriter();
      await writer.write(new TextEncoder().encode(await read(socket.readable, new Witness())));
      await writer.close();
    }
  };
