import type { Step } from "../../bindings/protocol.js";
import { isPlainObject } from "../../clone/built-ins.js";
import { runtime } from "../runtime.js";
import { classOf, isApi, isBuiltIn, isData, kindOf, ownersOf, sourceOf } from "./env-api.js";

// The caller names every step, in an isolate that it shares with other requests. These keep it to one binding's API.

export function outOfReach(what: string): TypeError {
  return new TypeError(`${what} cannot be reached from outside the Worker.`);
}

/** Calls a method, or reads a member. `hasParts` says that the fields of `holder` are parts of a binding's API. */
export function take(holder: unknown, [name, args]: Step, hasParts = false): unknown {
  const refusal = () => outOfReach(`The member "${String(name)}" of a binding`);
  if (typeof name !== "string" || name in Object.prototype || Object(holder) !== holder) throw refusal();
  const member = (holder as Record<string, unknown>)[name];
  // What a native stub does not have itself belongs to another Worker, whose own rules apply.
  if (!(member instanceof runtime.RpcProperty)) {
    const owner = [...ownersOf(holder as object)].find((each) => Object.hasOwn(each, name));
    const isField = owner === holder && !isPlainObject(holder);
    if (owner && !isApi(owner, name)) throw refusal();
    // To call a binding from `ctx.exports` is to choose its props.
    if (args ? member instanceof runtime.ServiceStub : !isReadable(member, hasParts || !isField)) throw refusal();
  }
  if (!args) return member;
  if (typeof member !== "function") throw new TypeError(`This binding has no method "${name}".`);
  return Reflect.apply(member, holder, args);
}

/** A wrapped binding keeps its innards in fields: another binding, as `fetcher` is, or an instance that holds one. */
function isReadable(member: unknown, mayBePart: boolean): boolean {
  if (typeof member === "function") return member instanceof runtime.RpcStub;
  return isData(member) || (mayBePart && kindOf(member) === "other");
}

/**
 * A method may look up a name that the caller chose, as D1's `first("constructor")` does. What it finds that way
 * must not be stepped on, nor go to the caller as a stub.
 */
export function checkResult<Result>(result: Result): Result {
  if (Object(result) !== result) return result;
  if (isBuiltIn(result) || /^class\b/.test(sourceOf(result)) || classOf(result as object)) {
    throw outOfReach("A class, a prototype or a built-in function");
  }
  return result;
}
