import type { Call } from "../../capnp/capability/call.js";
import { Capability } from "../../capnp/capability/capability.js";
import { Client } from "../../capnp/capability/client.js";
import { TicketDesk } from "../../generated/tickets.js";
import { isRuntimesDisposer } from "../../jsrpc/stubs/native.js";
import { dispose } from "../../platform/dispose.js";

const MAX_TICKET = 2 ** 32 - 1;

/** The disposers of the native results that have gone to one caller, by their tickets. */
export class Tickets {
  readonly #disposers = new Map<number, () => void>();
  /** A ticket that outlives its connection must not match one of the next. */
  #last = Math.floor(Math.random() * MAX_TICKET);
  /** No older ticket is left. A Map is slow to find its first entry after many deletions. */
  #oldest = this.#last;
  #closed = false;

  /** Beyond `limit` tickets, the oldest is redeemed. */
  constructor(private readonly limit: number) {}

  /** Takes over the disposer that the runtime gave a result, and gives a ticket for it. 0 if there is none. */
  issue(result: object): number {
    const disposer = (result as Partial<Disposable>)[dispose];
    if (typeof disposer !== "function" || !isRuntimesDisposer(disposer) || this.#closed) return 0;
    this.#last = following(this.#last);
    this.#disposers.set(this.#last, disposer);
    for (; this.#disposers.size > this.limit; this.#oldest = following(this.#oldest)) this.#redeem(this.#oldest);
    return this.#last;
  }

  /** Takes over `bootstrap`, and gives one that is also a TicketDesk. */
  servedWith(bootstrap: Client): Client {
    const desk = TicketDesk.serve({ redeem: ({ ticket }) => this.#redeem(ticket) });
    return new Client(new WithDesk(bootstrap.$capability, desk.$capability));
  }

  close(): void {
    this.#closed = true;
    for (const ticket of this.#disposers.keys()) this.#redeem(ticket);
  }

  #redeem(ticket: number): void {
    const disposer = this.#disposers.get(ticket);
    this.#disposers.delete(ticket);
    disposer?.();
  }
}

function following(ticket: number): number {
  return (ticket % MAX_TICKET) + 1;
}

class WithDesk extends Capability {
  constructor(
    private readonly service: Capability,
    private readonly desk: Capability,
  ) {
    super();
  }

  call(call: Call): void {
    (call.interfaceId === TicketDesk.interfaceId ? this.desk : this.service).call(call);
  }

  protected destroy(): void {
    this.service.release();
    this.desk.release();
  }
}
