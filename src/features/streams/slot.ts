import { Client } from "../../capnp/capability/client.js";
import { RpcError } from "../../capnp/capability/error.js";
import { PromiseCapability } from "../../capnp/capability/promise.js";
import { dispose } from "../../platform/dispose.js";

/**
 * Where a flow and its value meet, in either order. Calls on the inlet wait until the value has been read and has
 * brought the server for them. Whoever made the slot owns a count of it, and gives that up in `fill` or `abandon`.
 */
export class Slot extends PromiseCapability {
  filled = false;

  /** The caller owns the result. */
  inlet(): Client {
    return new Client(this.dup());
  }

  /** Takes over `server`. */
  fill(server: Client): void {
    if (this.filled) {
      server[dispose]();
      throw new TypeError("One pushed stream or signal was used twice.");
    }
    this.filled = true;
    this.resolve(server.$capability);
    this.release();
  }

  abandon(): void {
    if (this.filled) return;
    this.filled = true;
    this.reject(new RpcError("failed", "The value that this stream or signal belongs to was never received."));
    this.release();
  }

  /** Once filled, what holds a session open is the server. Until then, the call that brings the value does. */
  override isIncidental(): boolean {
    return true;
  }
}
