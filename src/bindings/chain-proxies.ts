import { ignore } from "../capnp/capability/capability.js";
import { dispose } from "../platform/dispose.js";
import { apiOf, type Channel, type PassOn } from "./api.js";
import { RemoteBinding } from "./arguments.js";
import { ChainedCall, chainedCalls } from "./chain.js";
import { imageOf, isImageResult } from "./images.js";
import type { Description, Step } from "./protocol.js";

// What the application holds of a chain: promises that take further calls, and results that stay in the Worker.

/** Names that printers and test matchers probe. */
const PROBES = ["then", "toJSON", "$$typeof", "asymmetricMatch", "_isMockFunction"];

const isRemote = (key: string | symbol): key is string =>
  typeof key === "string" && !(key in Object.prototype) && !PROBES.includes(key) && !/^(@@|__v_)/.test(key);

/** Passes calls on to a binding whose methods may start chains. */
export function chainsOf(channel: Channel): PassOn {
  return (...steps) => promiseOf(new ChainedCall(channel, undefined, steps));
}

/** Gives `target` every member that the far object may have; and with `promise`, that promise's methods. */
function withMembers(target: object, passOn: PassOn, path: Step[], promise?: () => Promise<unknown>): object {
  return new Proxy(target, {
    get(_, key) {
      if (promise && (key === "then" || key === "catch" || key === "finally")) {
        return (...handlers: [never]) => (promise()[key] as (handler: never) => unknown)(...handlers);
      }
      if (!isRemote(key)) return Reflect.get(target, key);
      const method = (...args: unknown[]) => passOn(...path, [key, args]);
      return withMembers(method, passOn, [...path, [key]], async () => await passOn(...path, [key]));
    },
  });
}

function promiseOf(call: ChainedCall): object {
  const further: PassOn = (...steps) => {
    if (!call.arrived) return promiseOf(call.extend(steps));
    let value = call.arrived.value as Record<string, (...args: unknown[]) => unknown>;
    for (const [name, args] of steps) value = (args ? value[name](...args) : value[name]) as never;
    return value;
  };
  let result: Promise<unknown> | undefined;
  const promise = (): Promise<unknown> => {
    result ??= call
      .take()
      .then((outcome) => ("value" in outcome ? outcome.value : keptOf(call, outcome.kept, further)));
    return result;
  };
  const shell = Object.assign(Object.create(Promise.prototype), {
    [dispose]: () => void promise().then((value) => (value as Partial<Disposable>)?.[dispose]?.(), ignore),
  });
  const proxy = withMembers(shell, further, [], promise);
  chainedCalls.set(proxy, call);
  return proxy;
}

function keptOf(call: ChainedCall, description: Description, passOn: PassOn): object {
  if (isImageResult(description))
    return imageOf(promiseOf(call.extend([["response", []]], call.path)) as Promise<Response>);
  const kept = "methods" in description ? apiOf(description, passOn) : withMembers(new RemoteBinding(), passOn, []);
  chainedCalls.set(kept, call);
  return kept;
}
