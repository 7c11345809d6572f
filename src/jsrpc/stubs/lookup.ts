import { isPlainObject } from "../../clone/built-ins.js";
import { overLimit } from "../../options/wire-limits.js";
import type { Context } from "../context.js";
import { nativeStubOf } from "./native.js";
import { bindingOf, type ServiceReference } from "./proxies.js";
import type { Path } from "./reference.js";
import { stubOf } from "./stub.js";
import { isTarget, isTargetInstance } from "./target.js";

/** What a path leads to. With `rest`, the path goes on beyond `value`, which is a stub or a binding. */
export interface Found {
  readonly parent: object | undefined;
  readonly value: unknown;
  readonly rest: Path | undefined;
}

/** Which names of the first object are reachable. */
export type Rules = "target" | "binding" | "entrypoint class" | "entrypoint object";

const RESERVED = new Set(["dup", "constructor"]);
const HANDLERS = new Set(["fetch", "connect", "alarm", "webSocketMessage", "webSocketClose", "webSocketError"]);
/** Own properties that the language gives functions, and that lead out of the object that was shared. */
const FUNCTION_INTERNALS = new Set(["prototype", "caller", "arguments"]);
const OWN_FUNCTION =
  " An own property, such as a field or a method bound in the constructor, cannot be reached. Leave it a method of the class.";

/** Follows `path` from `root` by workerd's rules. Getters run here. It stops at whatever in `sent` went as a stub. */
export function lookUp(root: object, rules: Rules, path: Path, sent?: ReadonlyMap<unknown, unknown>): Found {
  const isEntrypoint = rules === "entrypoint class" || rules === "entrypoint object";
  let parent: object | undefined;
  let value: unknown = root;
  for (let index = 0; index < path.length; index++) {
    const name = path[index];
    if (RESERVED.has(name) || (isEntrypoint && HANDLERS.has(name))) {
      throw new TypeError(`'${name}' is a reserved method and cannot be called over RPC.`);
    }
    const binding = index > 0 || rules === "binding" ? bindingOf(value) : undefined;
    if (index > 0 || binding) {
      if (binding && (name === "fetch" || name === "connect") && index === path.length - 1) {
        return { parent: value as object, value: localHandler(binding, name), rest: undefined };
      }
      if (binding || stubOf(value)) return { parent, value, rest: path.slice(index) };
      if (!isTarget(value) && !isPlainObject(value)) {
        if (sent?.has(value)) return { parent, value, rest: path.slice(index) };
        throw missing(path[index - 1]);
      }
    }
    if (index === 0 && nativeStubOf(value)) return { parent, value, rest: path };
    parent = value as object;
    const byClass = isTargetInstance(parent) || (index === 0 && rules === "entrypoint class");
    value = byClass ? classMember(parent, name) : ownMember(parent, name);
  }
  return { parent, value, rest: undefined };
}

/** A binding's `fetch` or `connect`, as a method. A socket can travel only once it is open. */
function localHandler(binding: ServiceReference, name: string): unknown {
  const local = binding.members()[name] as (...args: unknown[]) => { opened: Promise<unknown> };
  if (name !== "connect") return local;
  return async (...args: unknown[]) => {
    const socket = local(...args);
    await socket.opened;
    return socket;
  };
}

function classMember(instance: object, name: string): unknown {
  if (name in Object.prototype) throw missing(name);
  const own = Object.getOwnPropertyDescriptor(instance, name);
  if (own) throw missing(name, typeof own.value === "function" && isTarget(own.value) ? OWN_FUNCTION : "");
  const value = (instance as Record<string, unknown>)[name];
  if (value === undefined && !isReadable(instance, name)) throw missing(name);
  return value;
}

function isReadable(instance: object, name: string): boolean {
  for (let holder = Object.getPrototypeOf(instance); holder; holder = Object.getPrototypeOf(holder)) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, name);
    if (descriptor) return "value" in descriptor || descriptor.get !== undefined;
  }
  return false;
}

function ownMember(object: object, name: string): unknown {
  if (!Object.hasOwn(object, name) || (typeof object === "function" && FUNCTION_INTERNALS.has(name)))
    throw missing(name);
  return (object as Record<string, unknown>)[name];
}

export function checkPathLength(path: Path, { settings }: Context): void {
  const { maxPathLength } = settings.limits;
  if (path.length > maxPathLength)
    throw new TypeError(overLimit("An RPC property path", "maxPathLength", maxPathLength));
}

export function missing(name: string, advice = ""): TypeError {
  return new TypeError(`The RPC receiver does not implement the method "${name}".${advice}`);
}
