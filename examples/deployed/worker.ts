import { DurableObject, RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
import { acceptRpc } from "capnp-jsrpc/workers";

interface Env {
  ROOMS: DurableObjectNamespace<Room>;
}

type Listener = (line: string) => void;

/** Disposing of it ends the subscription, and so does the end of the subscriber's connection. */
class Subscription extends RpcTarget {
  constructor(private readonly end: () => void) {
    super();
  }

  [Symbol.dispose]() {
    this.end();
  }
}

export class Room extends DurableObject {
  readonly #listeners = new Set<Rpc.Stub<Listener>>();

  subscribe(listener: Listener) {
    const kept = (listener as Rpc.Stub<Listener>).dup();
    this.#listeners.add(kept);
    return new Subscription(() => {
      this.#listeners.delete(kept);
      kept[Symbol.dispose]();
    });
  }

  /** Gives the number of listeners that heard it. */
  async say(line: string) {
    const outcomes = await Promise.allSettled([...this.#listeners].map((listener) => listener(line)));
    return outcomes.filter(({ status }) => status === "fulfilled").length;
  }
}

export class Api extends WorkerEntrypoint<Env, { user: string }> {
  get user() {
    return this.ctx.props.user;
  }

  room(name: string) {
    return this.env.ROOMS.getByName(name);
  }
}

/** A real Worker would check a token or a cookie here. */
function authorize(request: Request) {
  const user = request.headers.get("x-user") ?? new URL(request.url).searchParams.get("user");
  return user ? { props: { user } } : false;
}

export default {
  fetch(request: Request, env: Env) {
    if (new URL(request.url).pathname === "/rpc") return acceptRpc(request, Api, { env, authorize });
    return new Response("Not found", { status: 404 });
  },
};
