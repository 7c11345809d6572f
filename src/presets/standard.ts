import { Backpressure } from "../capnp/rpc/backpressure.js";
import { keyCache } from "../clone/keys.js";
import { controls } from "../features/controls/feature.js";
import { emitters } from "../features/emitters/feature.js";
import { handlers } from "../features/handlers/feature.js";
import { http } from "../features/http/feature.js";
import { iterables } from "../features/iterables/feature.js";
import { nodeStreams } from "../features/node-streams/feature.js";
import { sockets } from "../features/sockets/feature.js";
import { streams } from "../features/streams/feature.js";
import { tickets } from "../features/tickets/feature.js";
import { valueTypes } from "../features/value-types/feature.js";
import { workerValues } from "../features/worker-values/feature.js";
import { Context, NO_SESSION } from "../jsrpc/context.js";
import type { Feature, Settings } from "../jsrpc/feature.js";
import { WeighingDeserializer } from "../jsrpc/jsvalue/weighing-deserializer.js";
import { settingsWith } from "../jsrpc/service/settings.js";
import type { Limits } from "../options/limits.js";
import type { Options } from "../options/options.js";
import { currentEnv } from "../platform/env.js";
import { guardListeners } from "../platform/listeners.js";
import { prepareRuntime } from "../platform/prepare.js";
import { rejectWithAwaiters } from "../platform/stacks.js";

prepareRuntime();

/** For much traffic, for peers that are not trusted, and for logs. A page is better off with a smaller download. */
const heavyDuty: Feature = {
  name: "heavyDuty",
  extend: () => ({
    keyCache,
    guardListeners,
    rejection: rejectWithAwaiters,
    Backpressure,
    Deserializer: WeighingDeserializer,
  }),
};

/** What every entry but `capnp-jsrpc/client` has without being asked. */
const STANDARD = [
  heavyDuty,
  tickets,
  valueTypes,
  streams,
  nodeStreams,
  http,
  sockets,
  handlers,
  workerValues,
  iterables,
  controls,
  emitters,
];

/** The settings of an end with those features. It takes what `resolveOptions` does. */
export function resolveSettings(options: Options, others?: readonly string[], defaults?: Partial<Limits>): Settings {
  return settingsWith(STANDARD, options, others, defaults);
}

/** No options can be given to `new RpcStub`, so all its stubs have the same. */
let local: Settings | undefined;

/** The context of a stub that belongs to no session. It never ends. */
export function localContext(env: unknown = currentEnv()): Context {
  local ??= resolveSettings({});
  return new Context(local, NO_SESSION, env);
}
