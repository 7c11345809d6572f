import { connectOver, renewing, webSocketTransport } from "capnp-jsrpc/client";
import type { Message, RoomApi } from "./api.js";

const query = new URLSearchParams(location.search);
const [name, roomName] = [query.get("name") ?? "guest", query.get("room") ?? "tea"];
const find = <Found extends Element>(selector: string) => document.querySelector(selector) as Found;
find("h1").textContent = `#${roomName}`;

/** The id of the last message on the page. */
let cursor = 0;

function show(messages: Message[]) {
  for (const message of messages) {
    const [item, author] = [document.createElement("li"), document.createElement("b")];
    author.textContent = message.name;
    item.append(author, " ", message.text);
    find("ol").appendChild(item).scrollIntoView();
    cursor = message.id;
  }
}

const url = `${location.origin.replace("http", "ws")}/rooms/${encodeURIComponent(roomName)}`;
const room = connectOver<RoomApi>(() => webSocketTransport(url));
const me = renewing((watch) => room.join(name, cursor, watch(show)), {
  onState(state) {
    find("output").textContent = state;
    find("output").className = state;
  },
});

find("form").addEventListener("submit", (event) => {
  event.preventDefault();
  const input = find<HTMLInputElement>("input");
  const text = input.value;
  input.value = "";
  me.say(text).catch(() => {
    // It may or may not have arrived, so whether to say it again is the user's choice.
    input.value ||= text;
  });
});
