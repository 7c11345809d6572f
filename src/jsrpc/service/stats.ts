import { innermost } from "../../capnp/capability/capability.js";
import type { Peer, TableSizes } from "../../capnp/rpc/peer.js";
import { tableSizes } from "../../capnp/rpc/peer.js";
import { RemoteCapability } from "../../capnp/rpc/remote.js";
import type { Link } from "../session/link.js";
import { checkCopy, referenceOf } from "../stubs/reference.js";
import { Binding } from "./binding.js";

/** What a binding or server holds, summed over its connections. With nothing in use, the four tables are empty. */
export interface Stats extends TableSizes {
  connections: number;
  /** For a `HibernatingRpc`: what keeps its object from sleeping. */
  keptAwakeBy?: string[];
}

/** Servers, and whatever else is no binding, have a method by this key. */
export const STATS = Symbol("stats");

export interface Measurable {
  [STATS](): Stats;
}

/** `bootstrap` gives the entries that last as long as the connection, which are not counted. */
export function statsOf(
  peers: readonly Peer[],
  bootstrap: (peer: Peer) => { imports: number; exports: number },
): Stats {
  const total: Stats = { connections: peers.length, questions: 0, answers: 0, imports: 0, exports: 0 };
  for (const peer of peers) {
    const { questions, answers, imports, exports } = tableSizes(peer);
    const lasting = bootstrap(peer);
    total.questions += questions;
    total.answers += answers;
    total.imports += imports - lasting.imports;
    total.exports += exports - lasting.exports;
  }
  return total;
}

export function linkStats({ peers, lookUps }: Link): Stats {
  const total = statsOf([...peers.keys()], (peer) => {
    const root = peers.get(peer);
    return { imports: root && innermost(root) instanceof RemoteCapability ? 1 : 0, exports: 0 };
  });
  return { ...total, questions: total.questions - (lookUps?.size ?? 0) };
}

/** The sizes of the RPC tables of a binding or a server. For finding leaks, and for monitoring. */
export function stats(bindingOrServer: object): Stats {
  checkCopy(bindingOrServer);
  const subject = (referenceOf(bindingOrServer) ?? bindingOrServer) as Partial<Measurable> | undefined;
  const result = subject instanceof Binding ? linkStats(subject.destination.link) : subject?.[STATS]?.();
  if (!result) throw new TypeError("stats() takes a binding or a server.");
  return result;
}
