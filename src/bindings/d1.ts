import { typeName } from "../clone/built-ins.js";
import type { Channel } from "./api.js";
import { asOptions, RemoteBinding } from "./arguments.js";
import { packBlobs, unpackBlobs } from "./blobs.js";
import { errorOf } from "./outcomes.js";
import type { Query, Statement, Step } from "./protocol.js";

type Operation = Query extends infer Each ? (Each extends Query ? Omit<Each, "session"> : never) : never;
type Send = (operation: Operation) => Promise<unknown>;

const CONSTRAINTS = ["first-primary", "first-unconstrained"];

/** A parameter as D1 holds it. `bind()` refuses the rest at once, so the Worker cannot be asked. */
function parameterOf(value: unknown): unknown {
  if (value === null || typeof value === "number" || typeof value === "string") return value;
  if (typeof value === "boolean") return Number(value);
  if (typeName(value) === "ArrayBuffer") return Array.from(new Uint8Array(value as ArrayBuffer));
  if (ArrayBuffer.isView(value)) return Array.from(value as Uint8Array);
  if (Array.isArray(value) && value.every((byte) => typeof byte === "number" && byte >= 0 && byte < 256)) return value;
  const fault = `Type '${typeof value}' not supported for value '${value}'`;
  throw new Error(`D1_TYPE_ERROR: ${fault}`, { cause: new Error(fault) });
}

/** Lives wholly at this end, and travels as its text and parameters with the call that runs it. */
class D1PreparedStatement implements Statement {
  readonly #send: Send;

  constructor(
    send: Send,
    readonly statement: string,
    readonly params: readonly unknown[] = [],
  ) {
    this.#send = send;
  }

  bind(...values: unknown[]): D1PreparedStatement {
    return new D1PreparedStatement(this.#send, this.statement, values.map(parameterOf));
  }

  first(column?: string): Promise<unknown> {
    return this.#take(["first", [column]]);
  }

  run(): Promise<unknown> {
    return this.#take(["run", []]);
  }

  all(): Promise<unknown> {
    return this.#take(["all", []]);
  }

  raw(options?: object): Promise<unknown> {
    return this.#take(["raw", [asOptions(options)]]);
  }

  #take(step: Step): Promise<unknown> {
    return this.#send({ statement: plain(this), step });
  }
}

function plain({ statement, params }: Statement): Statement {
  return { statement, params: params.map(packBlobs) };
}

/** What a database and a session have in common. A session's `position` is its constraint, then its bookmark. */
function queriesOf(channel: Channel, position?: string) {
  const getBookmark = (): string | null => (position === undefined || CONSTRAINTS.includes(position) ? null : position);
  const send: Send = async (operation) => {
    const outcome = await channel.lease.use().query({ ...operation, session: position, packsBlobs: true });
    const known = getBookmark();
    // Queries may return in any order, and bookmarks sort by age.
    if (outcome.bookmark && (known === null || known < outcome.bookmark)) position = outcome.bookmark;
    if ("value" in outcome) return unpackBlobs(outcome.value);
    if (outcome.fault) throw errorOf(outcome.fault);
    // The Worker's stack would not show who asked.
    if (outcome.error instanceof Error) Error.captureStackTrace?.(outcome.error);
    throw outcome.error;
  };
  const prepare = (sql: string) => new D1PreparedStatement(send, sql);
  const batch = async (statements: readonly Statement[]) => await send({ batch: statements.map(plain) });
  return { send, prepare, batch, getBookmark };
}

/** The methods of a D1 database that cannot be passed on as they are. */
export function d1Methods(channel: Channel): object {
  const { send, prepare, batch } = queriesOf(channel);
  return {
    prepare,
    batch,
    exec: (sql: string) => send({ step: ["exec", [sql]] }),
    withSession(start?: string) {
      const { prepare, batch, getBookmark } = queriesOf(channel, start?.trim() || "first-unconstrained");
      return Object.assign(new RemoteBinding(), { prepare, batch, getBookmark });
    },
  };
}
