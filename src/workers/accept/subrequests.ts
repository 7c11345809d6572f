import { RpcError } from "../../capnp/capability/error.js";
import { defer } from "../../capnp/capability/jobs.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import { isError, isPlainObject } from "../../clone/built-ins.js";
import type { Activity } from "../../jsrpc/activity.js";
import type { Feature } from "../../jsrpc/feature.js";
import { attempt } from "../../jsrpc/jsvalue/instances.js";
import type { Host } from "../../jsrpc/service/host.js";
import { isBusy } from "../../jsrpc/service/idle.js";
import { CLOSING } from "../../jsrpc/session/link.js";

/** How long running calls and open streams get to finish. */
const DRAIN_MS = 30_000;
const MAX_CAUSES = 4;

/** Libraries such as Drizzle give Cloudflare's error as the cause of their own. */
function saysSpent(thrown: unknown, causes = MAX_CAUSES): boolean {
  if (!isError(thrown)) return false;
  return thrown.message.startsWith("Too many subrequests") || (causes > 0 && saysSpent(thrown.cause, causes - 1));
}

/** Ends a connection that has spent its subrequests. It is one request, so only a new connection has more. */
export class Subrequests implements Feature {
  readonly name = "subrequests";
  #connection: { host: Host; peer: Peer } | undefined;
  /** The connection's. Later sessions may be those of `ctx.exports`, which have another. */
  #activity: Activity | undefined;
  #isSpent = false;

  watch(host: Host, peer: Peer): void {
    this.#connection = { host, peer };
  }

  readonly extend: Feature["extend"] = (next) => ({
    serveCall: (call) => {
      this.#activity ??= call.context.scope.activity;
      return next.serveCall(call);
    },
    serveHttp: (hosted, ...rest) => {
      this.#activity ??= hosted.activity;
      return next.serveHttp(hosted, ...rest);
    },
    sendResult: (call, results, result) => {
      next.sendResult(call, results, result);
      // The gateway gives the failure of a D1 query as a result.
      this.#answering(isPlainObject(result) && Object.getOwnPropertyDescriptor(result, "error")?.value);
    },
    errorToSend: (thrown) => {
      this.#answering(thrown);
      return next.errorToSend(thrown);
    },
  });

  #answering(error: unknown): void {
    if (!this.#connection) return;
    const { host, peer } = this.#connection;
    if (!this.#isSpent) {
      if (!error || !attempt(() => saysSpent(error))) return;
      this.#isSpent = true;
      void host.close({ timeoutMs: DRAIN_MS });
    }
    // The host would hang up a timer's tick after its last answer, when the caller's next call is on its way. A job
    // runs once that answer is queued, so that the caller reads the two together.
    defer(
      () => (this.#activity && isBusy(this.#activity)) || peer.abort(new RpcError("disconnected", CLOSING)),
      undefined,
    );
  }
}
