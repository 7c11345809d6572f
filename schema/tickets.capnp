# How the caller of a result with a ticket disposes of it. Only this library speaks it.
@0xd7c25a4e81b96f03;

interface TicketDesk {
  # Served by the bootstrap capability of whoever hands out tickets.
  redeem @0 (ticket :UInt32);
}
