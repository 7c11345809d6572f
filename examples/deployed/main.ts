import { connect } from "capnp-jsrpc/node";
import type { Api } from "./worker.js";

using api = connect<Api>(process.argv[2] ?? "ws://localhost:8787/rpc", { headers: { "x-user": "Ada" } });

using room = await api.room("lobby");
using _subscription = await room.subscribe((line) => console.log("Heard:", line));
console.log("Listeners:", await room.say(`${await api.user} is here`));
