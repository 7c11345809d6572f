import { TicketDesk } from "../../generated/tickets.js";
import type { Scope } from "../../jsrpc/context.js";
import type { Feature } from "../../jsrpc/feature.js";
import { dispose } from "../../platform/dispose.js";

// workerd gives every object that a native call returns a disposer, and does not say whether the callee has one behind
// it. Few do. To run them all at once would end leases early, and to have the caller hold them all would keep a
// session open for each piece of plain data. So the caller gets a number, a ticket, which holds nothing.

/** The caller's half: disposing of a result redeems its ticket. `desk.ts` has the callee's. */
export const tickets: Feature = {
  name: "tickets",
  extend: (next) => ({
    receiveResult(result, results, stubs) {
      if (results.ticket !== 0) stubs.own(new Ticket(results.ticket, stubs.context.scope));
      next.receiveResult(result, results, stubs);
    },
  }),
};

class Ticket {
  constructor(
    private ticket: number,
    private readonly scope: Scope,
  ) {}

  dispose(): void {
    const { ticket } = this;
    this.ticket = 0;
    // The end of a connection has redeemed all its tickets.
    if (ticket === 0 || !this.scope.root) return;
    const pending = new TicketDesk(this.scope.root).redeem({ ticket });
    pending.onReturn(() => pending[dispose]());
  }
}
