import { MessageChannel, MessagePort, type TransferListItem } from "node:worker_threads";
import type { Link } from "../simulation/pace.js";

/** A message on its way, as the caller's side sends or receives it. */
export interface Sighting {
  readonly party: string;
  readonly direction: ">" | "<";
  /** 1 for the port that the adapter was given, and counting up for those that were sent over it. */
  readonly channel: number;
  readonly data: unknown;
}

type Origin = Pick<Sighting, "party" | "channel">;

/**
 * Real MessagePorts, with a relay between each pair that holds messages until a schedule lets them go. A port that
 * is sent in a message gets a relay too, since each port keeps its own order and no other's.
 */
export class PortNetwork {
  readonly links: Link[] = [];
  readonly sightings: Sighting[] = [];
  readonly #relays: MessagePort[] = [];
  readonly #channels = new Map<string, number>();

  /** `onEvent` hears of each message or close that reaches a relay. */
  constructor(private readonly onEvent: () => void) {}

  /** The two ends of a new connection to `party`. */
  open(party: string): { caller: MessagePort; callee: MessagePort } {
    const { port1: caller, port2: relay } = new MessageChannel();
    return { caller, callee: this.#extend(relay, party, false) };
  }

  /** Every end sees its port close. */
  close(): void {
    for (const relay of this.#relays) relay.close();
  }

  /** Takes over `near`, and hands over a port that stands for it. What `near` hears travels `towardsCaller` or not. */
  #extend(near: MessagePort, party: string, towardsCaller: boolean): MessagePort {
    const channel = (this.#channels.get(party) ?? 0) + 1;
    this.#channels.set(party, channel);
    const { port1: far, port2: standIn } = new MessageChannel();
    this.#relay(near, far, { party, channel }, towardsCaller);
    this.#relay(far, near, { party, channel }, !towardsCaller);
    return standIn;
  }

  #relay(from: MessagePort, to: MessagePort, origin: Origin, towardsCaller: boolean): void {
    const held: (() => void)[] = [];
    const hold = (pass: () => void): void => {
      held.push(pass);
      this.onEvent();
    };
    const see = (data: unknown) => this.sightings.push({ ...origin, direction: towardsCaller ? "<" : ">", data });
    from.addEventListener("message", (event) => {
      const { data, ports } = event as unknown as { data: unknown; ports: MessagePort[] };
      if (!towardsCaller) see(data);
      hold(() => {
        if (towardsCaller) see(data);
        to.postMessage(...withStandIns(data, ports, (port) => this.#extend(port, origin.party, towardsCaller)));
      });
    });
    from.once("close", () => hold(() => to.close()));
    this.#relays.push(from);
    this.links.push({
      towardsCaller,
      get waiting() {
        return held.length;
      },
      deliver(count) {
        for (const pass of held.splice(0, count)) pass();
      },
    });
  }
}

const isStream = (value: unknown) =>
  value instanceof ReadableStream || value instanceof WritableStream || value instanceof TransformStream;

/** Replaces each port in a message, which is the relay's own copy, and lists what must be transferred with it. */
function withStandIns(
  message: unknown,
  ports: readonly MessagePort[],
  standInFor: (port: MessagePort) => MessagePort,
): [unknown, TransferListItem[]] {
  const standIns = new Map<MessagePort, MessagePort>();
  const streams: TransferListItem[] = [];
  const seen = new Set<unknown>();
  const visit = (value: unknown): unknown => {
    if (value instanceof MessagePort) {
      if (!standIns.has(value)) standIns.set(value, standInFor(value));
      return standIns.get(value);
    }
    if (typeof value !== "object" || value === null || ArrayBuffer.isView(value) || seen.has(value)) return value;
    seen.add(value);
    if (isStream(value)) {
      streams.push(value as unknown as TransferListItem);
    } else if (value instanceof Map) {
      const entries = [...value];
      value.clear();
      for (const [key, inner] of entries) value.set(visit(key), visit(inner));
    } else if (value instanceof Set) {
      const items = [...value];
      value.clear();
      for (const item of items) value.add(visit(item));
    } else {
      for (const [key, inner] of Object.entries(value)) Reflect.set(value, key, visit(inner));
    }
    return value;
  };
  const replaced = visit(message);
  // A port may travel beside the data alone. But a stream brings one of its own, which only it may use.
  const listed = streams.length > 0 ? [...standIns.values()] : (ports.map(visit) as MessagePort[]);
  return [replaced, [...new Set([...listed, ...standIns.values()]), ...streams]];
}
