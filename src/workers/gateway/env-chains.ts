import type { ChainLink, LinkResult } from "../../bindings/protocol.js";
import { isPlainObject } from "../../clone/built-ins.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import { dispose } from "../../platform/dispose.js";
import { globalNamed } from "../../platform/globals.js";
import { runtime } from "../runtime.js";
import { classOf, isData } from "./env-api.js";
import { describe } from "./env-description.js";
import { checkResult, outOfReach, take } from "./env-fence.js";

/** Whether a result is an object of the binding's own, which could not travel, or would leave its state behind. */
function staysHere(result: unknown, isSync: boolean): boolean {
  if (typeof result !== "object" || !result || result instanceof runtime.RpcTarget || result instanceof Error)
    return false;
  if (isPlainObject(result)) return isSync && Object.values(result).some((part) => typeof part === "function");
  const type = classOf(Object.getPrototypeOf(result) ?? result);
  return !!type && globalNamed(type.name) !== type;
}

/** The value with duplicates of its stubs, down to `depth` plain objects. They are added to `stubs`. */
function withOwnStubs(value: unknown, stubs: Disposable[], depth: number): unknown {
  if (value instanceof runtime.RpcStub) return stubs[stubs.push(value.dup()) - 1];
  if (depth === 0 || !isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, withOwnStubs(part, stubs, depth - 1)]));
}

/** The results of one caller's calls on a binding, on which it makes further calls. Each step passes the fence. */
export class Chains {
  readonly #links = new Map<number, { made: Promise<[unknown, LinkResult]>; stubs: Disposable[] }>();
  readonly #binding: unknown;

  constructor(binding: unknown) {
    this.#binding = binding;
  }

  async extend(link: ChainLink): Promise<LinkResult> {
    for (const id of [...link.forget, link.id]) this.#forget(id);
    const stubs: Disposable[] = [];
    const made = this.#make(link, stubs);
    this.#links.set(link.id, { made, stubs });
    return (await made)[1];
  }

  clear(): void {
    for (const id of this.#links.keys()) this.#forget(id);
  }

  #forget(id: number): void {
    for (const stub of this.#links.get(id)?.stubs ?? []) stub[dispose]();
    this.#links.delete(id);
  }

  #result(id: number): Promise<[unknown, LinkResult]> {
    const link = this.#links.get(id);
    if (!link) throw new Error("This result of a binding is gone. Make the call that gave it again.");
    return link.made;
  }

  async #make({ from, steps, results }: ChainLink, stubs: Disposable[]): Promise<[unknown, LinkResult]> {
    const [...reads] = steps;
    const [name, given] = reads.pop() ?? [""];
    // A method may call back after it has returned, as a Worker Loader's `get()` does.
    const args = given && Array.from(given, (arg) => withOwnStubs(arg, stubs, 0));
    const needed = Array.from(results, async ([position, id]) =>
      args?.splice(position, 1, (await this.#result(id))[0]),
    );
    let [[holder]] = await Promise.all([from === undefined ? [this.#binding] : this.#result(from), ...needed]);
    for (const [member] of reads) holder = checkResult(take(holder, [member], from === undefined));
    const returned = take(holder, [name, args], from === undefined);
    const isSync = !(returned as Partial<Promise<unknown>> | undefined)?.then;
    const result = checkResult(await returned);
    // A binding or a part of one would travel with all that it holds.
    if (!args && !(returned instanceof runtime.RpcProperty) && !isData(result)) throw outOfReach("A binding itself");
    if (staysHere(result, isSync))
      return [result, { isSync, kept: describe(result, 1, false), isNew: result !== holder }];
    for (const part of instancesIn(result)) checkResult(part);
    // Sending a stub gives it away, while later links may be on their way to it.
    return [withOwnStubs(result, stubs, 4), { isSync, value: result }];
  }
}
