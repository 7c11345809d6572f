// What the page and the Worker agree on. It names nothing of Workers', so a project with the DOM's types can import it.
import type { RpcTarget } from "capnp-jsrpc/client";

export type Message = { id: number; name: string; text: string };

export interface MemberApi extends RpcTarget {
  say(text: string): void;
}

export interface RoomApi {
  /** Tells `listener` of the messages after the id `cursor`, and then of each new one. */
  join(name: string, cursor: number, listener: (messages: Message[]) => void): MemberApi;
}
