import { isError, isObjectPrototype, isPlainObject } from "../clone/built-ins.js";
import type { CallFacts } from "../features/current-call/call-details.js";
import type { InterceptedCall } from "../options/interceptors.js";

// Names index a tracing backend and multiply its metrics. So they come from code, never from a peer or from data.

/** What the conventions call a method or an error that is not recognized. */
export const OTHER = "_OTHER";

/** A recognized method, with the class that declares it if this end has that. */
export interface Member {
  readonly name: string;
  readonly owner?: string;
}

/** Stands for a function or a value in plain data, whose key may be anything, such as a user's id. */
const unnamed = ({ args }: InterceptedCall): Member => ({ name: args ? "(function)" : "(property)" });

/** Runs no getter, and no `get` trap of a Proxy. */
const ownValue = (holder: unknown, key: string): unknown => Object.getOwnPropertyDescriptor(Object(holder), key)?.value;

function classOf(instance: object): string | undefined {
  const prototype = Object.getPrototypeOf(instance);
  const name = isObjectPrototype(prototype) ? undefined : ownValue(ownValue(prototype, "constructor"), "name");
  return typeof name === "string" && name !== "" ? name : undefined;
}

function declares(instance: object, name: string): boolean {
  const prototype = Object.getPrototypeOf(instance);
  if (!prototype || isObjectPrototype(prototype) || name === "constructor") return false;
  return Object.hasOwn(prototype, name) || declares(prototype, name);
}

/** What a call that this end serves is for. Behind a getter, that is known only once the getter has run. */
export function servedMember(call: InterceptedCall, { target, isEntrypoint, found }: CallFacts): Member | undefined {
  const { path } = call;
  const name = path.at(-1);
  if (name === undefined) return unnamed(call);
  // An entrypoint is a class or an object of functions. Either way, its members are code.
  const root = isEntrypoint ? Object.create(typeof target === "function" ? target.prototype : target) : target;
  const holder = path.length > 1 && found && !found.rest ? found.parent : path.slice(0, -1).reduce(ownValue, root);
  if (!holder || (typeof holder !== "object" && typeof holder !== "function")) return undefined;
  if (isPlainObject(holder) || typeof holder === "function") {
    return !call.args || Object.hasOwn(holder, name) ? unnamed(call) : undefined;
  }
  return declares(holder, name) ? { name, owner: classOf(holder) } : undefined;
}

/**
 * What a call that this end makes is for: the first name after the stub, since any later one may be a key. For a
 * pipelined call, only the result that it was made on tells where the data ends and the stub begins.
 */
export function calledMember(call: InterceptedCall, facts: CallFacts, thrown: unknown): Member | undefined {
  const { source, isForwarded } = facts;
  if (isForwarded) return undefined;
  let index = 0;
  if (source) {
    let value = source.state === "fulfilled" ? source.outcome : undefined;
    while (isPlainObject(value) && index < call.path.length) value = ownValue(value, call.path[index++]);
    // Stubs and bindings are functions to `typeof`.
    if (typeof value !== "function" && call.path.length > 0) return call.args ? undefined : unnamed(call);
  }
  if (isMissing(call, thrown)) return undefined;
  return index < call.path.length ? { name: call.path[index] } : unnamed(call);
}

/** Both workerd and this library say it in these words. */
function isMissing({ path }: InterceptedCall, thrown: unknown): boolean {
  const message: unknown = isError(thrown) && thrown.message;
  if (typeof message !== "string") return false;
  return path.some((name) => message.startsWith(`The RPC receiver does not implement the method "${name}"`));
}

/** Lets the first `limit` different names pass, for where a peer or the data may have chosen them. */
export class Quota {
  readonly #names = new Set<string>();

  constructor(private readonly limit: number) {}

  admits(name: string): boolean {
    return this.#names.has(name) || (this.#names.size < this.limit && Boolean(this.#names.add(name)));
  }
}

const BUILT_IN_CLASS = /^((Aggregate|Eval|Range|Reference|Syntax|Type|URI)?Error|DOMException)$/;
const CANCELLATION = /^(Abort|Timeout)Error$/;

/** An error's class. A built-in one says less than `name`, which is all that arrives of a peer's own class. */
export function errorType(thrown: unknown, quota: Quota): string {
  if (typeof thrown !== "object" || !thrown) return OTHER;
  const type = classOf(thrown);
  if (!type || !BUILT_IN_CLASS.test(type)) return type ?? OTHER;
  const { name } = thrown as Error;
  if (name === type || typeof name !== "string") return type;
  return CANCELLATION.test(name) || (/^[A-Za-z]{1,64}$/.test(name) && quota.admits(name)) ? name : type;
}
