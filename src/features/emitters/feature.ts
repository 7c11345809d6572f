import { isPlainObject, typeName } from "../../clone/built-ins.js";
import type { Feature } from "../../jsrpc/feature.js";
import type { Path } from "../../jsrpc/stubs/reference.js";
import { referenceOf } from "../../jsrpc/stubs/reference.js";
import { isTarget } from "../../jsrpc/stubs/target.js";
import { isNodeReadable, isNodeWritable } from "../node-streams/adapters.js";
import { explainFunctionMethod } from "./function-methods.js";

type Emitter = { eventNames(): unknown[]; listeners(name: unknown): unknown[] };

/** Lets a stub be the listener of one of Node's EventEmitters. */
export const emitters: Feature = {
  name: "emitters",
  extend: (next) => ({
    explainFailure: explainFunctionMethod,
    startCall(request) {
      const { path, args } = request;
      return next.startCall(
        isLocalApply(path, args) ? { ...request, path: path.slice(0, -1), args: Array.from(args[1]) } : request,
      );
    },
  }),
};

/**
 * Whether this is `listener.apply(emitter, args)`, as EventEmitter runs its listeners. No remote method called
 * `apply` can be meant, since that `this` could not be sent.
 */
function isLocalApply(path: Path, args: unknown[] | undefined): args is [object, ArrayLike<unknown>] {
  if (args?.length !== 2 || path[path.length - 1] !== "apply") return false;
  const [self, list] = args;
  if (!Array.isArray(list) && typeName(list) !== "Arguments") return false;
  if (typeof self !== "object" || self === null || isPlainObject(self) || isTarget(self) || referenceOf(self))
    return false;
  const emitter = self as Emitter;
  if (typeof emitter.eventNames !== "function" || typeof emitter.listeners !== "function") return false;
  // A stream can be sent, so it counts only while a stub listens to it.
  if (!isNodeReadable(self) && !isNodeWritable(self)) return true;
  return emitter.eventNames().some((name) => emitter.listeners(name).some(referenceOf));
}
