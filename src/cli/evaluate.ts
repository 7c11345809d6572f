import { type Runtime, Session } from "node:inspector";

const UNFINISHED = /^SyntaxError: (Unexpected end of input|Unterminated template|missing \) after argument list)/;
const INBOX = "jsrpc.evaluated";
const received: unknown[] = [];
Reflect.set(globalThis, Symbol.for(INBOX), received);

/** More lines may complete the code. */
export class Unfinished extends SyntaxError {}

const session = new Session();
session.connect();

function post<Result>(method: string, params: object): Promise<Result> {
  return new Promise((resolve, reject) => {
    session.post(method, params, (error, result) => (error ? reject(error) : resolve(result as Result)));
  });
}

/**
 * Runs code in the global scope, and awaits the value of its last statement. V8's own mode for consoles allows `await`
 * and keeps declarations. Node's REPL can do that too, but it tells its caller of no error.
 */
export async function evaluate(code: string): Promise<unknown> {
  const expression = /^\s*\{.*\}\s*$/s.test(code) ? `(${code})` : code;
  const request = { expression, replMode: true, awaitPromise: true };
  const { result, exceptionDetails } = await post<Runtime.EvaluateReturnType>("Runtime.evaluate", request);
  const { value, unserializableValue, objectId, description = "" } = exceptionDetails?.exception ?? result;
  if (exceptionDetails && UNFINISHED.test(description)) throw new Unfinished(description.replace("SyntaxError: ", ""));
  // The inspector only describes a value. It hands over the value itself as an argument.
  const functionDeclaration = "function (value) { this.push(value); }";
  const args = [{ value, unserializableValue, objectId }];
  const inbox = await post<Runtime.EvaluateReturnType>("Runtime.evaluate", {
    expression: `this[Symbol.for("${INBOX}")]`,
  });
  await post("Runtime.callFunctionOn", { objectId: inbox.result.objectId, functionDeclaration, arguments: args });
  const evaluated = received.shift();
  if (exceptionDetails) throw evaluated;
  return evaluated;
}
