import type { Unsubscribe } from "../../capnp/capability/capability.js";
import { lasting, RpcError } from "../../capnp/capability/error.js";
import { dataCloneError } from "../../clone/errors.js";
import type { CallPromise } from "../../jsrpc/calls/call-promise.js";
import { refuseCall } from "../../jsrpc/calls/outgoing-call.js";
import type { Feature, Settings } from "../../jsrpc/feature.js";
import { instancesIn } from "../../jsrpc/jsvalue/contents.js";
import { NO_EXCHANGE } from "../../jsrpc/jsvalue/exchange.js";
import { attempt } from "../../jsrpc/jsvalue/instances.js";
import { bindingOver } from "../../jsrpc/service/binding.js";
import { checkFeatures } from "../../jsrpc/service/settings.js";
import { Link } from "../../jsrpc/session/link.js";
import { bindingOf } from "../../jsrpc/stubs/proxies.js";
import type { BrokenListener } from "../../jsrpc/stubs/reference.js";
import { stubOf } from "../../jsrpc/stubs/stub.js";
import { isTarget } from "../../jsrpc/stubs/target.js";
import type { Service } from "../../jsrpc/stubs/types.js";
import type { Limits } from "../../options/limits.js";
import type { Options } from "../../options/options.js";
import { globalNamed } from "../../platform/globals.js";
import { refusingFlows } from "./flows.js";
import { ENDED, Post } from "./post.js";
import { USE_A_SOCKET } from "./wire.js";

type Given = ConstructorParameters<typeof Headers>[0];

/** Options of `connectBatch`. */
export interface BatchOptions extends Options {
  /** Sent with each batch, for the server's `authorize`. A function, async or not, is asked each time. */
  readonly headers?: Given | (() => Given | Promise<Given>);
}

type SettingsOf = (options: Options, others: readonly string[], defaults: Partial<Limits>) => Settings;

/** What `connectBatch` does, in the entry whose settings `settingsOf` makes. */
export function batchBinding<T>(url: string | URL, options: BatchOptions, settingsOf: SettingsOf): Service<T> {
  const base = globalNamed<URL>("location")?.href;
  const parsed = attempt(() => new URL(url, base));
  // The address is not quoted, since it may hold a token.
  if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password)
    throw new TypeError("connectBatch() takes a URL like https://host/path. Put a password in the headers option.");
  const { headers } = options;
  if (typeof headers !== "function") checked(headers);
  const features = [
    ...checkFeatures(options.features),
    { name: "batches", extend: (next) => stepsOf(next, () => link) } as Feature,
  ];
  // No ping could be answered.
  const settings = settingsOf({ ...options, features }, ["headers"], { silenceTimeoutMs: Infinity });
  const link: BatchLink = new BatchLink(
    parsed.href,
    async () => checked(typeof headers === "function" ? await headers() : headers),
    settings,
  );
  return bindingOver(link);
}

function checked(given: Given): Headers {
  // The cause would quote the value, which may be a secret.
  const headers = given instanceof Promise ? undefined : attempt(() => new Headers(given));
  if (headers) return headers;
  throw lasting(
    new TypeError("headers must map valid header names to Latin-1 text, or be a function that gives such."),
  );
}

/** A link whose every connection is one batch. */
class BatchLink extends Link {
  /** Those of the batch that has not left. */
  calls: CallPromise[] = [];
  readonly reading: Post["reading"] = [];

  constructor(url: string, headers: () => Promise<Headers>, settings: Settings) {
    let last: Post | undefined;
    const dial = (): Post => {
      // HTTP keeps no order between requests. So a batch takes on calls until the one before it has been started.
      const post: Post = new Post(url, headers, this.reading, last?.started, () => {
        const { calls } = this;
        const { peer } = this.scope.activity;
        this.calls = [];
        this.scope.root = undefined;
        // If all its calls have been canceled, it must not keep the next waiting.
        post.onLate = () =>
          calls.every(({ state }) => state !== "pending") && peer?.disconnect(new RpcError("disconnected", ENDED));
      });
      last = post;
      return post;
    };
    super(dial, settings);
  }

  override onBroken(listener: BrokenListener): Unsubscribe {
    return super.onBroken((error, warn) => error.message.includes(ENDED) || listener(error, warn));
  }
}

function stepsOf(next: Parameters<Feature["extend"]>[0], link: () => BatchLink): ReturnType<Feature["extend"]> {
  const isOurs = (part: object): boolean =>
    isTarget(part) || bindingOf(part) !== undefined || (stubOf(part)?.context.scope ?? link().scope) !== link().scope;
  return {
    startCall(request) {
      if (attempt(() => [...instancesIn(request.args)].some(isOurs))) {
        const reason = dataCloneError(
          `A batch cannot carry a callback or a target, since nothing could call it back. ${USE_A_SOCKET}`,
        );
        return refuseCall(request, request.callee.route().context, reason);
      }
      const call = next.startCall(request);
      link().calls.push(call);
      return call;
    },
    callerExchange: () => NO_EXCHANGE,
    writeExternal: refusingFlows(
      (value, out, sending) => {
        link().reading.push(sending);
        return next.writeExternal(value, out, sending);
      },
      () => true,
    ),
    membersOf: (destination, options) => ({
      ...next.membersOf(destination, options),
      fetch: async () => refuse("fetch(). Use the global fetch."),
      connect: () => refuse(`connect(). ${USE_A_SOCKET}`),
    }),
  };
}

function refuse(what: string): never {
  throw new TypeError(`A batch cannot carry ${what}`);
}
