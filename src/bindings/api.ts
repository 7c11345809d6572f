import { defineOwn } from "../clone/built-ins.js";
import { Lease } from "./lease.js";
import type { ApiDescription, ApiHandle, Query, QueryOutcome, RemoteGateway, Step } from "./protocol.js";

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
  const api = {};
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
