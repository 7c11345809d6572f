import { isThenable } from "../../capnp/capability/server.js";
import type { Settings, Steps } from "../../jsrpc/feature.js";
import type { Options } from "../../options/options.js";

/** Stands before `next`. A hook that fails must not let through what it was meant to hold back. */
export function throughHook(
  next: Steps["errorToSend"],
  hook: Options["onSendError"],
  { warn }: Settings,
): Steps["errorToSend"] {
  if (hook === undefined) return next;
  if (typeof hook !== "function") throw new TypeError("onSendError must be a function.");
  return (thrown) => {
    try {
      const told = hook(thrown);
      if (!isThenable(told)) return next(told === undefined ? thrown : told);
      told.then(undefined, () => {});
      throw new TypeError("It must give the error at once, not a promise.");
    } catch (cause) {
      warn(new Error("onSendError() failed, so the peer was sent a plain error.", { cause }));
      return new Error("Internal error.");
    }
  };
}
