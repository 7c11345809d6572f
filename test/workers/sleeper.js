// A room behind HibernatingRpc. The path is /ACTION/ROOM, and the query chooses how a caller is accepted.
import { DurableObject, RpcTarget } from "cloudflare:workers";
import { stats } from "capnp-jsrpc";
import { HibernatingRpc } from "capnp-jsrpc/workers";

/** By room. These outlive an object's sleep, as a module's variables do here. */
const records = new Map();
const recordOf = (name) =>
  records.get(name) ?? records.set(name, { starts: 0, left: [], warnings: [], messages: 0, intercepted: 0 }).get(name);

class Member extends RpcTarget {
  #room;
  #name;

  constructor(room, name) {
    super();
    [this.#room, this.#name] = [room, name];
  }
  name() {
    return this.#name;
  }
  say(text) {
    return this.#room.post(`${this.#name}: ${text}`);
  }
  listen(listener) {
    this.#room.listen(listener);
  }
  [Symbol.dispose]() {
    this.#room.record.left.push(this.#name);
  }
}

export class Room extends DurableObject {
  record = recordOf(String(this.ctx.id));
  #held = [];
  #rpc = new HibernatingRpc(this, {
    restore: ({ name, breaks, isSlow }) => {
      if (breaks && this.record.starts > 1) throw new RangeError("no such member");
      const member = new Member(this, name);
      return isSlow ? scheduler.wait(20).then(() => member) : member;
    },
    onWarning: ({ message }) => this.record.warnings.push(message),
    interceptors: { incoming: [(_, next) => ++this.record.intercepted && next()] },
  });

  constructor(ctx, env) {
    super(ctx, env);
    this.record.starts++;
  }

  async fetch(request) {
    const { pathname, searchParams } = new URL(request.url);
    const action = pathname.split("/")[1];
    if (action === "stats") return Response.json(stats(this.#rpc));
    if (action === "post") return Response.json(this.post(searchParams.get("text")));
    if (action === "attachments")
      return Response.json(this.ctx.getWebSockets().map((socket) => socket.deserializeAttachment()));
    if (action === "own") {
      const [client, server] = Object.values(new WebSocketPair());
      this.ctx.acceptWebSocket(server);
      return new Response(null, { status: 101, webSocket: client });
    }
    const given = JSON.parse(searchParams.get("options") ?? "{}");
    const verdict = JSON.parse(searchParams.get("verdict") ?? "true");
    if (verdict.signal) verdict.signal = new AbortController().signal;
    if (given.interceptors) given.interceptors = { incoming: [(_, next) => next()] };
    return this.#rpc.accept(request, { ...given, authorize: () => verdict });
  }
  webSocketMessage(socket, data) {
    this.record.messages++;
    if (!this.#rpc.message(socket, data)) socket.send(`own ${data}`);
  }
  webSocketClose(socket) {
    if (!this.#rpc.close(socket)) socket.close(1000);
  }
  alarm() {
    this.post("alarm");
  }

  add(a, b) {
    return a + b;
  }
  join(name, listener, more) {
    if (listener) this.listen(listener, name);
    return this.#rpc.restorable({ name, ...more });
  }
  listen(listener, data) {
    this.#rpc.keep(listener, "chat", data);
  }
  leave(name) {
    for (const { data, drop } of this.#rpc.kept("chat")) if (data === name) drop();
  }
  post(text) {
    const kept = this.#rpc.kept("chat");
    for (const { stub } of kept) stub(text);
    return kept.length;
  }
  async bump() {
    const count = ((await this.ctx.storage.get("count")) ?? 0) + 1;
    await this.ctx.storage.put("count", count);
    return count;
  }
  props() {
    return this.ctx.props;
  }
  ring(ms) {
    return this.ctx.storage.setAlarm(Date.now() + ms);
  }
  hold(stub) {
    this.#held.push(stub.dup());
  }
  letGo() {
    for (const stub of this.#held.splice(0)) stub[Symbol.dispose]();
  }
  ordinary() {
    return new Member(this, "ordinary");
  }
  stream() {
    return new ReadableStream();
  }
  hang() {
    return new Promise(() => {});
  }
  rewrite(changes) {
    // Once this call is over, its connection has been saved.
    setTimeout(() => {
      for (const socket of this.ctx.getWebSockets())
        socket.serializeAttachment(changes && { ...socket.deserializeAttachment(), ...changes });
    }, 50);
  }
  ownAutoResponse() {
    this.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair("mine", "yours"));
  }
}

export default {
  async fetch(request, env) {
    const [, action, name] = new URL(request.url).pathname.split("/");
    if (action === "record") return Response.json(recordOf(String(env.ROOMS.idFromName(name))));
    const room = env.ROOMS.getByName(name);
    if (action !== "evict") return room.fetch(request);
    const { default: unsafe } = await import("workerd:unsafe");
    return Response.json(
      await unsafe.evict(room).then(
        () => true,
        () => false,
      ),
    );
  },
};
