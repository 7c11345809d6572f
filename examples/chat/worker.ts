import { DurableObject } from "cloudflare:workers";
import { RpcTarget } from "capnp-jsrpc";
import { HibernatingRpc } from "capnp-jsrpc/workers";
import type { MemberApi, Message, RoomApi } from "./api.js";

type Listener = (messages: Message[]) => void;

/** How far back a newcomer sees. */
const HISTORY = 100;

function checked(text: unknown, most: number): string {
  if (typeof text === "string" && text !== "" && text.length <= most) return text;
  throw new TypeError(`That must be a text of 1 to ${most} characters.`);
}

class Member extends RpcTarget implements MemberApi {
  readonly #post: (text: string) => void;

  constructor(post: (text: string) => void) {
    super();
    this.#post = post;
  }

  say(text: string) {
    this.#post(checked(text, 1000));
  }
}

export class Room extends DurableObject implements RoomApi {
  readonly #rpc = new HibernatingRpc(this, {
    restore: (name: string) => new Member((text) => this.#post(name, text)),
  });

  constructor(ctx: DurableObjectState, env: never) {
    super(ctx, env);
    ctx.storage.sql.exec("CREATE TABLE IF NOT EXISTS messages (id INTEGER PRIMARY KEY, name TEXT, text TEXT)");
  }

  override fetch(request: Request) {
    return this.#rpc.accept(request);
  }

  override webSocketMessage(socket: WebSocket, data: string | ArrayBuffer) {
    this.#rpc.message(socket, data);
  }

  override webSocketClose(socket: WebSocket) {
    this.#rpc.close(socket);
  }

  // Nothing awaits here, so no message can fall between the history and the subscription.
  join(name: string, cursor: number, listener: Listener) {
    const member = this.#rpc.restorable(checked(name, 40));
    const newest = "SELECT * FROM (SELECT * FROM messages WHERE id > ? ORDER BY id DESC LIMIT ?) ORDER BY id";
    listener(this.ctx.storage.sql.exec<Message>(newest, cursor, cursor > 0 ? -1 : HISTORY).toArray());
    this.#rpc.keep(listener, "messages");
    return member;
  }

  #post(name: string, text: string) {
    const insert = "INSERT INTO messages (name, text) VALUES (?, ?) RETURNING *";
    const message = this.ctx.storage.sql.exec<Message>(insert, name, text).one();
    // What is frozen is serialized once for all listeners.
    const messages = Object.freeze([Object.freeze(message)]);
    for (const { stub } of this.#rpc.kept("messages")) stub(messages);
  }
}

export default {
  fetch(request: Request, env: { ROOMS: DurableObjectNamespace<Room> }) {
    const [, room] = /^\/rooms\/([\w-]{1,40})$/.exec(new URL(request.url).pathname) ?? [];
    return room ? env.ROOMS.getByName(room).fetch(request) : new Response("Not found", { status: 404 });
  },
};
