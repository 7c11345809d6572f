import { EventEmitter, once } from "node:events";
import { Readable } from "node:stream";
import { callback, cargo, generator, loop, PIECES, pause, read, readable, write } from "./cargo.js";

// The rows of the table, as the caller plays them. Each gives the text that has arrived, at whichever end.

function asArgument(kind) {
  return (api, cell, witness) => api.take(cell, kind, cargo[kind].make(witness));
}

function asResult(kind) {
  return async (api, cell, witness) => {
    const result = await api.give(cell, kind);
    try {
      witness.tick();
      return await cargo[kind].use(result, witness);
    } finally {
      result[Symbol.dispose]?.();
    }
  };
}

async function echoMessages(api, _cell, witness) {
  const { webSocket } = await api.fetch("http://pairs.test/", { headers: { upgrade: "websocket" } });
  webSocket.accept();
  const closed = once(webSocket, "close").catch((error) => [error]);
  let text = "";
  webSocket.addEventListener("message", ({ data }) => {
    text += data;
    if (text.length === PIECES.length) webSocket.close(1000);
  });
  for (const piece of PIECES) {
    if (webSocket.readyState === 1) webSocket.send(piece);
    await witness.step();
  }
  const [{ code }] = await closed;
  if (code !== 1000) throw new Error(`The WebSocket closed with ${code}.`);
  return text;
}

async function echoTunnel(api, _cell, witness) {
  const socket = api.connect("pairs.test:7", { allowHalfOpen: true });
  return (await Promise.all([read(socket.readable, witness), write(socket.writable, witness)]))[0];
}

async function* encoded(witness) {
  for await (const piece of generator(witness)) yield Buffer.from(piece);
}

export const calls = {
  "a generator that uses its callback": {
    rooms: ["current-call"],
    play: (api, cell, witness) => loop(api.ask(cell, callback(witness)), witness),
  },
  "a generator that loops over its argument": {
    play: (api, cell, witness) => loop(api.relay(cell, generator(witness)), witness),
  },
  "one of Node's streams": {
    rooms: ["node-streams"],
    play: (api, cell, witness) =>
      api.take(cell, "a readable stream", Readable.from(encoded(witness), { objectMode: false })),
  },
  "a stub that listens to an emitter": {
    rooms: ["emitters"],
    isHeld: true,
    async play(api, cell, witness) {
      using listener = await api.give(cell, "a callback");
      new EventEmitter().on("piece", listener).emit("piece", 0);
      await pause();
      return await cargo["a callback"].use(listener, witness);
    },
  },
  "the bodies of a fetch()": {
    rooms: ["handlers"],
    needsBinding: true,
    async play(api, _cell, witness) {
      const response = await api.fetch("http://pairs.test/", {
        method: "POST",
        body: readable(witness),
        duplex: "half",
      });
      return read(response.body, witness);
    },
  },
  "a WebSocket": { rooms: ["sockets"], needsBinding: true, play: echoMessages },
  "a socket": { needsBinding: true, play: echoTunnel },
};

for (const [kind, { rooms, only, isHeld }] of Object.entries(cargo)) {
  if (only !== "result") calls[`${kind} as an argument`] = { rooms, play: asArgument(kind) };
  calls[`${kind} as a result`] = { rooms, isHeld, play: asResult(kind) };
}
