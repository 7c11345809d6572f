import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocketPair, webSocketResponse } from "capnp-jsrpc";
import { expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { connected, listening, served } from "../support.js";

function flood(socket) {
  socket.accept();
  for (let i = 0; i < 24; i++) socket.send(new Uint8Array(1 << 20));
}

/** Each gives a paused WebSocket of ws, whose other end is ours and has more to send than the system takes. */
const peers = {
  async server() {
    const fetch = () => {
      const [client, server] = new WebSocketPair();
      flood(server);
      return webSocketResponse(client);
    };
    const peer = new WebSocket(`ws://${(await served({ fetch })).address}`);
    await once(peer, "open");
    peer.pause();
    return peer;
  },
  async client() {
    const server = createServer();
    const accepted = once(new WebSocketServer({ server }), "connection");
    const response = await connected(await listening(server)).fetch("http://a/", { headers: { upgrade: "websocket" } });
    const [peer] = await accepted;
    peer.pause();
    flood(response.webSocket);
    return peer;
  },
};

test.each(Object.keys(peers))("a %s whose output waits answers the first ping and the latest", async (role) => {
  const peer = await peers[role]();
  const pongs = [];
  peer.on("pong", (data) => pongs.push(String(data))).on("error", () => {});
  await sleep(300);
  for (let i = 0; i < 1000; i++) peer.ping(String(i));
  await sleep(300);
  peer.resume();
  await expect.poll(() => pongs).toEqual(["0", "999"]);
  peer.terminate();
});
