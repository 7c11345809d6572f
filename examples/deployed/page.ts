import { connectOver, webSocketTransport } from "capnp-jsrpc/client";
import type { Api } from "./worker.js";

const show = (line: string) => document.querySelector("pre")?.append(`${line}\n`);

// A page cannot set headers on a WebSocket. It has its cookies, and the query.
const api = connectOver<Api>(webSocketTransport(`${location.origin.replace("http", "ws")}/rpc?user=Grace`));

const room = api.room("lobby");
const subscription = await room.subscribe(show);
addEventListener("pagehide", () => subscription[Symbol.dispose]());
await room.say(`${await api.user} is here`);
room[Symbol.dispose]();
