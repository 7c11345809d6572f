// The client in Chromium, for either library.
import { connectOver, webSocketTransport } from "capnp-jsrpc";
import { newWebSocketRpcSession } from "capnweb";
import { measure } from "./workloads.js";

const url = `ws://${location.host}/`;
let client;

globalThis.connectWith = async (library) => {
  if (library === "capnweb") {
    client = { stub: newWebSocketRpcSession(url) };
  } else {
    const binding = connectOver(webSocketTransport(url));
    client = { binding, stub: await binding.target() };
  }
};
globalThis.measureIn = (request) => measure(client, request);
