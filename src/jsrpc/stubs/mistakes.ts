import { isError } from "../../clone/built-ins.js";
import type { Path } from "./reference.js";

/** A stub and a call's promise are both functions, so other people's code may call one that was never meant for that. */
export function explainMistake(error: Error, path: Path, onPromise: boolean): Error {
  if (path.length > 0 || !isError(error) || error.name !== "TypeError" || !/is not a function/.test(error.message))
    return error;
  return advise(
    error,
    onPromise
      ? "A call's promise was called as a function. If a test's `rejects` did that, give it Promise.resolve(call)."
      : "A stub of an RpcTarget was called as a function. If a state setter did that, give it () => stub.",
  );
}

export function advise(error: Error, advice: string): Error {
  const { message, stack } = error;
  if (message.includes(advice)) return error;
  Reflect.set(error, "message", `${message} ${advice}`);
  if (stack)
    Reflect.set(
      error,
      "stack",
      stack.replace(message, () => error.message),
    );
  return error;
}
