import { defineOwn, typeName } from "../clone/built-ins.js";
import type { CallPromise } from "../jsrpc/calls/call-promise.js";
import { referenceOf } from "../jsrpc/stubs/reference.js";
import { Lease } from "./lease.js";
import type { ApiDescription, ApiHandle, Query, QueryOutcome, RemoteGateway, Step } from "./protocol.js";

/** Calls refuse an instance of this. A plain object they would copy, without its methods and without a word. */
export class RemoteBinding {}

/** The way to one binding. Each operation is one call. */
export class Channel {
  readonly #lease: Lease<ApiHandle>;

  constructor(gateway: RemoteGateway, binding: string) {
    this.#lease = new Lease<ApiHandle>(() => gateway.openApi(binding));
  }

  async run<Result = unknown>(...steps: Step[]): Promise<Result> {
    const [result] = await this.#lease.use().run(steps);
    return result as Result;
  }

  /** Like `run`, but a failure is also a warning, and never an unhandled rejection. */
  runUnawaited(step: Step): Promise<unknown> {
    const call = this.#lease.use().run([step]);
    const { settings } = (referenceOf(call) as CallPromise).context;
    const outcome = call.then(([result]) => result);
    outcome.catch((cause) => settings.warn(new Error(`${step[0]}() failed.`, { cause })));
    return outcome;
  }

  query(query: Query): Promise<QueryOutcome> {
    return this.#lease.use().query(query);
  }
}

/**
 * A binding with the members that the Worker's has, whatever its release. Methods are passed on as they are, but for
 * those in `special`, whose arguments or results need help to travel. `route` leads to a part of a binding.
 */
export function apiOf(
  { methods, members }: ApiDescription,
  channel: Channel,
  special: object = {},
  route: readonly Step[] = [],
): object {
  const api = new RemoteBinding();
  for (const [name, member] of members) {
    if (member.kind === "value") defineOwn(api, name, member.value);
    else if (member.kind === "other") defineOwn(api, name, apiOf(member, channel, {}, [...route, [name]]));
  }
  for (const name of methods) {
    const passOn = (...args: unknown[]) => channel.run(...route, [name, args]);
    defineOwn(api, name, Object.hasOwn(special, name) ? Reflect.get(special, name) : passOn, false);
  }
  return api;
}

/** What is left of a value that a binding stores as JSON. Unlike the value, which may hold instances, it can travel. */
export function asJson(value: unknown): unknown {
  const text = JSON.stringify(value);
  return text === undefined ? undefined : JSON.parse(text);
}

/** A binding reads its options from an instance of any class, which could not travel. */
export function asOptions(value: unknown): unknown {
  return typeName(value) === "Object" ? { ...(value as object) } : value;
}

/** The arguments of a method that takes a key first, or a list of them. Whatever has a text will do, such as a URL. */
export function withKey(args: readonly unknown[]): unknown[] {
  const textOf = (key: unknown): unknown => (Object(key) === key ? String(key) : key);
  return args.map((arg, index) => (index > 0 ? asOptions(arg) : Array.isArray(arg) ? arg.map(textOf) : textOf(arg)));
}
