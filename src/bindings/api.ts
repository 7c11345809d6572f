import { ignore } from "../capnp/capability/capability.js";
import { defineOwn } from "../clone/built-ins.js";
import { type Reference, referenceOf } from "../jsrpc/stubs/reference.js";
import { after } from "../platform/timers.js";
import { RemoteBinding } from "./arguments.js";
import { Lease } from "./lease.js";
import { named, resultOf } from "./outcomes.js";
import type { ApiDescription, ApiHandle, RemoteGateway, Step } from "./protocol.js";
import { lengthOf } from "./upload.js";

/** How long later operations wait for a body to be read. One that is not at hand is overtaken in a Worker too. */
const PATIENCE_MS = 200;

/** The way to one binding. Each operation is one call, and they leave in order. */
export class Channel {
  readonly lease: Lease<ApiHandle>;
  /** Set while operations wait behind a body that is being read. */
  #last: Promise<unknown> | undefined;

  constructor(
    private readonly gateway: RemoteGateway,
    binding: string,
  ) {
    this.lease = new Lease<ApiHandle>(() => gateway.openApi(binding));
  }

  async run<Result = unknown>(...steps: Step[]): Promise<Result> {
    return await (this.#last ? this.runWhenRead<Result>(Promise.resolve(steps)) : this.#send<Result>(steps));
  }

  /** Like `run`, for steps whose arguments are still being read. */
  async runWhenRead<Result>(steps: Promise<Step[]>): Promise<Result> {
    const ready = Promise.all([steps, this.#last]);
    const result = ready.then(([read]) => this.#send<Result>(read));
    const hadItsTurn = new Promise<void>((resolve) => {
      const stop = after(PATIENCE_MS, resolve);
      ready.then(ignore, ignore).then(stop).then(resolve);
    });
    const last = Promise.all([this.#last, hadItsTurn]).then(() => {
      if (this.#last === last) this.#last = undefined;
    });
    this.#last = last;
    return await result;
  }

  /** Reports the failure of a call that nobody awaits. */
  warn(method: string, cause: unknown): void {
    (referenceOf(this.gateway) as Reference).settings.warn(new Error(`${method}() failed.`, { cause }));
  }

  #send<Result>(steps: Step[]): Promise<Result> {
    const [method, args] = steps.at(-1) as Step;
    return resultOf(named([method], this.lease.use().run(steps, { length: lengthOf(args?.[1]) })));
  }
}

/** Makes the call that `steps` end in. */
export type PassOn = (...steps: Step[]) => unknown;

/**
 * A binding with the members that the Worker's has, whatever its release. Methods are passed on as they are, but for
 * those in `special`, whose arguments or results need help to travel. `route` leads to a part of a binding.
 */
export function apiOf(
  { methods, members }: ApiDescription,
  passOn: PassOn,
  special: object = {},
  route: readonly Step[] = [],
): object {
  const api = new RemoteBinding();
  for (const [name, member] of members) {
    if (member.kind === "value") defineOwn(api, name, member.value);
    else if (member.kind === "other") defineOwn(api, name, apiOf(member, passOn, {}, [...route, [name]]));
  }
  for (const name of methods) {
    const method = (...args: unknown[]) => passOn(...route, [name, args]);
    defineOwn(api, name, Object.hasOwn(special, name) ? Reflect.get(special, name) : method, false);
  }
  return api;
}
