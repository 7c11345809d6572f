// The table's callee behind `acceptRpc`. The path is /ACTION/CELL.
import { DurableObject, WorkerEntrypoint } from "cloudflare:workers";
import { stats } from "capnp-jsrpc";
import { acceptRpc } from "capnp-jsrpc/workers";
import { around } from "./around.js";
import { types } from "./cargo.js";
import { withMethods, witnessOf } from "./service.js";

const accepted = new Map();
const rejections = [];
addEventListener("unhandledrejection", ({ reason }) => rejections.push(String(reason?.stack ?? reason)));

function parse(request) {
  const { pathname, searchParams } = new URL(request.url);
  const [, action, cell] = pathname.split("/");
  return { action, cell, column: searchParams.get("column") };
}

async function accept(request, target, ctx) {
  const { cell, column } = parse(request);
  const warnings = [];
  const options = { types, env: { ctx }, onWarning: ({ message }) => warnings.push(message) };
  const response = await acceptRpc(request, target, { ...options, ...around[column].callee?.(witnessOf(cell)) });
  accepted.set(cell, { response, warnings });
  return response;
}

class Api extends withMethods(WorkerEntrypoint) {
  stop() {
    this.env.ctx.abort(new Error("The request has ended."));
  }
}

export class Room extends withMethods(DurableObject) {
  stop() {
    this.ctx.abort("The object was reset.");
  }
  fetch(request) {
    return parse(request).action === "object" ? accept(request, this) : super.fetch(request);
  }
}

export default {
  fetch(request, env, ctx) {
    const { action, cell } = parse(request);
    if (action === "class") return accept(request, Api, ctx);
    if (action === "object") return env.ROOMS.getByName(cell).fetch(request);
    const { ends, received } = witnessOf(cell);
    const { response, warnings = [] } = accepted.get(cell) ?? {};
    return Response.json({
      ends,
      received,
      warnings,
      rejections: rejections.splice(0),
      tables: response && stats(response),
    });
  },
};
