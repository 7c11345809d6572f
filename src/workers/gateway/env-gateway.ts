import {
  ADDRESS_HEADER,
  type ApiHandle,
  type Description,
  type EnvDescription,
  type ObjectAddress,
  PROTOCOL,
  type StubAddress,
  type StubHandle,
} from "../../bindings/protocol.js";
import { isPlainObject } from "../../clone/built-ins.js";
import type { WorkerEntrypoint } from "../../jsrpc/session/entrypoint.js";
import { globalNamed } from "../../platform/globals.js";
import { NEEDS_AUTHORIZE, runtime } from "../runtime.js";
import { kindOf } from "./env-api.js";
import { describe, fingerprintOf, type Namespace, uniqueIds } from "./env-description.js";
import { type Fetcher, NativeApi, StubRelay } from "./env-handles.js";

const NativeEntrypoint = runtime.WorkerEntrypoint as typeof WorkerEntrypoint;

/** On a class of `only()`, its allow-list. */
const ALLOWED = Symbol("allowed");

/**
 * Hands the Worker's `env` to `connectDev(name).env()` and `remoteEnv()`: every binding, secrets included. Export it
 * from the Worker's main module, or give it to `acceptRpc` together with `authorize`.
 */
export class EnvGateway extends NativeEntrypoint {
  /** @internal */
  static readonly [NEEDS_AUTHORIZE] = true;
  /** @internal */
  static readonly [ALLOWED]: readonly string[] | undefined = undefined;

  /** A gateway that hands out these bindings and no others, and of each only its own API. */
  static only(...names: string[]): typeof EnvGateway {
    if (!names.every((name) => typeof name === "string")) {
      throw new TypeError('EnvGateway.only() takes the names of bindings, as in only("DB", "CACHE").');
    }
    // biome-ignore lint/complexity/noThisInStatic: narrowing a narrow gateway must not widen it.
    const wider = this[ALLOWED];
    return class extends EnvGateway {
      static override readonly [ALLOWED] = names.filter((name) => wider?.includes(name) ?? true);
    };
  }

  /** @internal */
  describeEnv(): EnvDescription {
    const names = this.#allowed() ?? Object.keys(this.env as object);
    const bindings = names.map((name) => [name, describe(this.#binding(name))] as const);
    const flags = globalNamed<{ compatibilityFlags?: Record<string, boolean> }>("Cloudflare")?.compatibilityFlags;
    const queueContentType = flags?.queues_json_messages === false ? "v8" : "json";
    return { protocol: PROTOCOL, bindings, exportNames: this.#exportNames(), queueContentType, hasChains: true };
  }

  /** @internal */
  openApi(name: string): ApiHandle {
    const binding = this.#binding(name);
    return new NativeApi(binding, kindOf(binding));
  }

  /** @internal */
  openStub(address: StubAddress): StubHandle {
    return new StubRelay(this.#stub(address), address.object !== undefined);
  }

  /** @internal */
  objectId(object: ObjectAddress): string {
    return String(this.#id(object));
  }

  /** @internal */
  uniqueIds(binding: string): string[] {
    return uniqueIds(this.#namespace(binding));
  }

  /** @internal Relays WebSocket upgrades, whose responses cannot be the result of a call. */
  override fetch(request: Request): Response | Promise<Response> {
    const address = request.headers.get(ADDRESS_HEADER);
    if (!address || request.headers.get("upgrade")?.toLowerCase() !== "websocket") {
      return new Response("This is an EnvGateway. Reach it with connectDev(name).env() or remoteEnv().", {
        status: 404,
      });
    }
    const relayed = new Request(request);
    relayed.headers.delete(ADDRESS_HEADER);
    return this.#stub(JSON.parse(decodeURIComponent(address))).fetch(relayed);
  }

  #allowed(): readonly string[] | undefined {
    return (this.constructor as typeof EnvGateway)[ALLOWED];
  }

  /**
   * `connectDev` works out a namespace's ids from the name of its class. So a narrow gateway tells the classes of its
   * own namespaces, unless it is served by `acceptRpc`, which makes a plain `ctx` and whose callers have no such use.
   */
  #exportNames(): string[] {
    const { exports = {} } = this.ctx as { exports?: Record<string, unknown> };
    const own = this.#allowed()?.flatMap((name) => fingerprintOf(this.#binding(name)) ?? []);
    if (own && (own.length === 0 || isPlainObject(this.ctx))) return [];
    return Object.keys(exports).filter((name) => own?.includes(fingerprintOf(exports[name]) ?? "") ?? true);
  }

  #binding(name: string, kind?: Description["kind"]): unknown {
    const env = this.env as Record<string, unknown>;
    if (this.#allowed()?.includes(name) === false) throw new TypeError(`This EnvGateway does not hand out "${name}".`);
    if (!Object.hasOwn(env, name)) throw new TypeError(`The Worker's env has no binding named "${name}".`);
    if (kind && kindOf(env[name]) !== kind) throw new TypeError(`The binding "${name}" is not a ${kind}.`);
    return env[name];
  }

  #namespace(binding: string, jurisdiction?: string): Namespace {
    const whole = this.#binding(binding, "namespace") as Namespace;
    return jurisdiction ? whole.jurisdiction(jurisdiction) : whole;
  }

  #id(object: ObjectAddress): object {
    const home = this.#namespace(object.home, object.jurisdiction);
    return "name" in object ? home.idFromName(object.name) : home.idFromString(object.id);
  }

  #stub({ binding, object }: StubAddress): Fetcher {
    if (!object) return this.#binding(binding, "service") as Fetcher;
    return this.#namespace(binding, object.jurisdiction).get(this.#id(object), object.options) as Fetcher;
  }
}
