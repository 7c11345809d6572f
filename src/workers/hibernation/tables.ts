import type { Call } from "../../capnp/capability/call.js";
import { Capability, NULL_CAPABILITY } from "../../capnp/capability/capability.js";
import { MethodContext, ServerCapability } from "../../capnp/capability/server.js";
import type { AnswerId, ExportId, ImportId } from "../../capnp/rpc/ids.js";
import { Import } from "../../capnp/rpc/imports.js";
import type { Peer } from "../../capnp/rpc/peer.js";
import type { Reader } from "../../capnp/wire/reader.js";
import { JsRpcTarget } from "../../generated/js-rpc.js";
import { EventDispatcher } from "../../generated/worker.js";
import type { Context } from "../../jsrpc/context.js";
import { CalleeSession } from "../../jsrpc/session/callee-session.js";
import type { Hosted } from "../../jsrpc/session/hosted.js";
import { StubReference } from "../../jsrpc/stubs/stub.js";
import { TargetServer } from "../../jsrpc/stubs/target-server.js";
import type { Tables } from "./attachment.js";
import { type Restore, Restored } from "./restored.js";

// All that a connection's engine holds, written down and put back. Nothing else reads its tables for that.

/** A stub that has been given to `keep`. */
export interface Kept {
  readonly stub: StubReference;
  readonly topic: string;
  readonly data: unknown;
}

/** What each target that `restorable` made can be made from again. */
export const paramsOf = new WeakMap<object, { readonly params: unknown }>();

const CALL = "a call that is running, or whose result is held";
const STUB = "a stub of a caller's that was not given to keep(), such as a dup()";
const TARGET = "a target or a stream that is not restorable";

/** Why each member of a Peer keeps it awake, if it does. A member that is added there must be decided here. */
const MEMBERS: { [Name in keyof Peer]: ((peer: Peer) => string | false) | "saved below" | "holds nothing at rest" } = {
  questions: ({ questions }) => questions.size > 0 && "a call to a caller",
  parser: ({ parser }) => parser.isInsideFrame && "a message that is still arriving",
  answers: ({ answers }) => answers.lingering.size > 0 && CALL,
  backpressure: ({ backpressure }) => backpressure?.isPaused === true && CALL,
  // One holds the import that it waits on.
  embargoes: "holds nothing at rest",
  imports: "saved below",
  exports: "saved below",
  bootstrap: "saved below",
  // What it holds leaves within this event, and that makes the connection start to rest anew.
  outbox: "holds nothing at rest",
  heartbeat: "holds nothing at rest",
  error: "holds nothing at rest",
  limits: "holds nothing at rest",
  dialect: "holds nothing at rest",
  onBroken: "holds nothing at rest",
  onTraffic: "holds nothing at rest",
  disconnect: "holds nothing at rest",
  abort: "holds nothing at rest",
  afterFlight: "holds nothing at rest",
};

/** Gives the tables; or, if they hold anything that cannot be written down, what that is. */
export function saveTables(peer: Peer, kept: Iterable<Kept>): Tables | string {
  for (const member of Object.values(MEMBERS)) {
    const reason = typeof member === "function" && member(peer);
    if (reason) return reason;
  }
  const sessions = new Set<number>();
  const sessionOf = ({ scope }: Context): number => {
    const { listener } = (scope.session as CalleeSession).session.call;
    const { id } = listener as unknown as { id: number };
    sessions.add(id);
    return id;
  };
  const keptRows = saveKept(peer, kept, sessionOf);
  if (!keptRows) return STUB;

  let bootstrap: Tables["bootstrap"];
  const targets: Tables["targets"][number][] = [];
  for (let id = 0, left = peer.exports.size; left > 0; id++) {
    const entry = peer.exports.table.get(id as ExportId);
    if (!entry) continue;
    left--;
    const restorable = restorableBehind(entry.capability);
    if (entry.capability === peer.bootstrap) bootstrap = [id, entry.sent];
    else if (restorable) targets.push([id, entry.sent, sessionOf(restorable.context), restorable.params]);
    else return TARGET;
  }
  return peer.answers.size === sessions.size ? { bootstrap, kept: keptRows, targets } : CALL;
}

/** Undefined unless the kept stubs are all that holds any of the peer's capabilities. */
function saveKept(
  peer: Peer,
  kept: Iterable<Kept>,
  sessionOf: (context: Context) => number,
): Tables["kept"] | undefined {
  const rows: Tables["kept"][number][] = [];
  /** For each import, and each session's wrapper of one: how many of its counts are accounted for. */
  const counts = new Map<Capability, number>();
  const count = (capability: Capability): boolean =>
    counts.set(capability, (counts.get(capability) ?? 0) + 1).get(capability) === 1;
  let imports = 0;
  for (const { stub, topic, data } of kept) {
    const wrapper = stub.hold.target?.$capability;
    const inner = wrapper?.forwardsTo();
    if (!wrapper || !(inner instanceof Import)) return undefined;
    if (count(wrapper) && count(inner)) imports++;
    rows.push([inner.id, inner.received, sessionOf(stub.context), topic, data]);
  }
  const isAll = imports === peer.imports.size && [...counts].every(([capability, known]) => capability.count === known);
  return isAll ? rows : undefined;
}

/** `wrapper` is what a session has exported. */
function restorableBehind(wrapper: Capability): { params: unknown; context: Context } | undefined {
  const inner = wrapper.forwardsTo();
  if (wrapper.count > 1 || inner?.count !== 1) return undefined;
  if (inner instanceof Restored) return inner.isBeingMade ? undefined : inner;
  const server = inner instanceof ServerCapability && inner.server instanceof TargetServer ? inner.server : undefined;
  const known = server && paramsOf.get(server.target);
  return known && { params: known.params, context: server.context };
}

/** Fills the tables of a new Peer, without a word to the other end. Gives the kept stubs, which the caller owns. */
export function restoreTables(peer: Peer, hosted: Hosted, tables: Tables, restore: Restore): Kept[] {
  const ids = [...tables.kept, ...tables.targets].map(([, , session]) => session);
  const sessions = new Map([...new Set(ids)].map((id) => [id, reopen(peer, hosted, id)]));

  const kept = tables.kept.map(([id, count, session, topic, data]) => {
    const { membrane, context } = sessions.get(session) as CalleeSession;
    const entry = peer.imports.receive(id as ImportId, false) as Import;
    entry.received = count;
    const stub = new StubReference(new JsRpcTarget(membrane.wrap(entry, false)), context, "keep()");
    entry.release();
    return { stub, topic, data };
  });

  const exported = tables.targets.map(([id, count, session, params]): Exported => {
    const { membrane, context } = sessions.get(session) as CalleeSession;
    const target = new Restored(params, context, restore);
    const wrapper = membrane.wrap(target, true);
    target.release();
    return [id, count, wrapper];
  });
  if (tables.bootstrap && peer.bootstrap) exported.push([...tables.bootstrap, peer.bootstrap.dup()]);
  exportAgain(peer, exported);
  // That hold stood for the session's one call, which came long ago.
  for (const session of sessions.values()) session.drop();
  return kept;
}

type Exported = readonly [id: number, count: number, capability: Capability];

/** Takes over the capabilities. The table gives out ids in order, so each gap is filled and then freed. */
function exportAgain({ exports }: Peer, exported: readonly Exported[]): void {
  exports.table.clear();
  const gaps: ExportId[] = [];
  for (const [id, count, capability] of [...exported].sort(([one], [other]) => one - other)) {
    while (exports.table.nextId < id) exports.add(new Taking(() => {}), gaps);
    exports.add(capability, []);
    Object.assign(exports.table.get(id as ExportId) as object, { sent: count });
    capability.release();
  }
  exports.releaseEach(gaps);
}

class Taking extends Capability {
  constructor(readonly call: (call: Call) => void) {
    super();
  }

  protected destroy(): void {}
}

/** Opens a session as if the peer had just asked for it under that id. */
function reopen(peer: Peer, hosted: Hosted, id: number): CalleeSession {
  const method = EventDispatcher.methods.jsRpcSession;
  let session: CalleeSession | undefined;
  const opener = new Taking((call) => {
    session = new CalleeSession(hosted, new MethodContext(call, method, NULL_CAPABILITY as never));
  });
  const sent: ExportId[] = [];
  peer.exports.add(opener, sent);
  const message = {
    questionId: id as AnswerId,
    target: { which: "importedCap", importedCap: sent[0] },
    interfaceId: method.interfaceId,
    methodId: method.methodId,
    params: undefined,
    sendResultsTo: { which: "caller", caller: null },
    noPromisePipelining: false,
    onlyPromisePipeline: false,
  } as const;
  peer.answers.handleCall(message, { byteLength: 0, decodedBytes: 0 } as Reader);
  peer.exports.releaseEach(sent);
  return session as CalleeSession;
}
