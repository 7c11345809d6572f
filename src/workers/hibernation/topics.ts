import { stubProxy } from "../../jsrpc/stubs/proxies.js";
import type { Connection } from "./connection.js";
import type { Kept } from "./tables.js";

/** A caller's stub that lasts across sleeps. */
export interface KeptStub<Stub, Data> {
  /** Borrowed: call it, but leave its disposal to `drop`. */
  readonly stub: Stub;
  /** A copy of what it was kept with. */
  readonly data: Data;
  /** Lets go of the stub. Its caller's disposer runs. */
  drop(): void;
}

interface Entry {
  /** Undefined for a stub that came some other way, such as a Worker's. */
  readonly connection: Connection | undefined;
  readonly data: unknown;
  readonly stub: object;
  drop(): void;
}

/** The stubs that an object keeps, by topic. */
export class Topics {
  /** How many no connection can save. */
  strays = 0;
  readonly #entries = new Map<string, Set<Entry>>();

  /** Takes over `kept.stub`. */
  add(kept: Kept, connection: Connection | undefined): KeptStub<object, unknown> {
    const { stub, topic, data } = kept;
    const entries = this.#entries.get(topic) ?? new Set();
    const drop = (): void => {
      if (!entries.delete(entry)) return;
      if (entries.size === 0) this.#entries.delete(topic);
      if (!connection) this.strays--;
      connection?.kept.delete(kept);
      connection?.stir();
      stopWatching();
      stub.dispose();
    };
    const entry = { connection, data, stub: stubProxy(stub), drop };
    this.#entries.set(topic, entries.add(entry));
    if (connection) connection.kept.add(kept);
    else this.strays++;
    stub.hold.onRelease(drop);
    const stopWatching = stub.onBroken(drop);
    return shown(entry);
  }

  list(topic: string): KeptStub<object, unknown>[] {
    return [...(this.#entries.get(topic) ?? [])].filter(({ connection }) => !connection?.endIfExpired()).map(shown);
  }
}

/** A change to the data would last only until the next sleep, so it lasts not at all. */
function shown({ stub, data, drop }: Entry): KeptStub<object, unknown> {
  return { stub, data: Object(data) === data ? structuredClone(data) : data, drop };
}
