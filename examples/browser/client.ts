import { connectOver, streams, webSocketTransport } from "capnp-jsrpc/client";
import type { Clock } from "./server.js";

const show = (line: string) => document.querySelector("pre")?.append(`${line}\n`);

// Given a function, the binding dials again after a break.
const clock = connectOver<Clock>(() => webSocketTransport(`ws://${location.host}/rpc`), { features: [streams] });

show(await new Response(await clock.greeting()).text());

const stop = new AbortController();
document.querySelector("button")?.addEventListener("click", () => stop.abort("you asked"));
show(await clock.tick((count) => show(`tick ${count}`), stop.signal));
