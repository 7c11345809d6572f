import { connect, connectDebugPort, remoteEnv } from "capnp-jsrpc/node";
import { current, newestFlags, optionsFor } from "../support/releases.js";
import { startWorker } from "../workers/support.js";
import { knownFailure } from "./known-failures.js";
import { nodeEnd } from "./node-end.js";
import type { Pairing, Scope } from "./pairing.js";
import { cases, runCase } from "./run.js";
import { workerdEnd } from "./workerd-end.js";

/** What `acceptRpc` is given. With a class or an object, the library calls the methods; otherwise workerd does. */
type Served = "class" | "object" | "binding" | "object-stub";

const ADDS_ID = "in a Durable Object, workerd adds durableObjectId to what a native call throws";
const NATIVE_SOCKET = "workerd's own Socket and the library's cannot be made from each other";

/** What differs from Node → workerd. Without a reason, the case passes here though it fails there. */
const differences: { name: string; served: Served[]; reason?: string }[] = [
  { name: "the callee's stack stays with the callee", served: ["class", "object", "binding", "object-stub"] },
  { name: "the disposer runs for the last stub of a session too", served: ["class", "object", "object-stub"] },
  { name: "enhanced, a thrown plain object arrives as that object", served: ["object-stub"], reason: ADDS_ID },
  { name: "enhanced, a thrown instance arrives as a plain object", served: ["object", "object-stub"], reason: ADDS_ID },
  { name: "enhanced, the flags of a rethrown error go with it", served: ["object", "object-stub"], reason: ADDS_ID },
  { name: "a socket travels as an argument", served: ["binding", "object-stub"], reason: NATIVE_SOCKET },
  {
    name: "a socket travels as a result",
    served: ["class", "object", "binding", "object-stub"],
    reason: NATIVE_SOCKET,
  },
  {
    name: "aborting the fetch cuts its WebSocket, which the callee sees as 1006",
    served: ["class", "object"],
    reason: "nothing can abort workerd's own WebSocket, so it is closed with 1011",
  },
  {
    name: "ctx.abort rejects the session's calls with its reason, and breaks its stubs",
    served: ["object", "object-stub"],
    reason: "in a Durable Object it resets the whole object",
  },
  {
    name: "each call on a binding meets a new instance, which has ctx and env",
    served: ["object", "object-stub"],
    reason: "a Durable Object is one instance",
  },
];

for (const { name } of differences) if (!(name in cases)) throw new Error(`A difference names no case: "${name}".`);

/** Node calls `Service` in a Worker, over a WebSocket that `acceptRpc` took. */
export function throughGateway(served: Served, flags = newestFlags): Pairing {
  const node = nodeEnd(true, flags);
  return {
    caller: node.traits,
    callee: { ...workerdEnd(current, flags).traits, inDurableObject: served.startsWith("object") },
    // As docs/deployed.md says, for about one stub in 4,000 that a native call gives to a Durable Object.
    keepsStubsAtTimes: served === "object-stub",
    knownFailure(name, caller, callee) {
      const difference = differences.find((each) => each.name === name && each.served.includes(served));
      if (!difference) return knownFailure(name, caller, callee);
      return difference.reason ? { reason: difference.reason } : undefined;
    },
    async start(scope) {
      const worker = await startGateway(scope, flags);
      scope.watch("the gateway", async () => {
        const { warnings, ...tables } = await (await fetch(`${worker.http}/stats`)).json();
        warnings.forEach(scope.onWarning);
        return tables;
      });
      return node.connect(scope, `${worker.ws}/${served}`);
    },
  };
}

const QUIET_CANCEL = "cancelling an argument whose source has gone quiet reaches it with the reason";

/** Node calls `Service` by a stub from the Worker's `env`: a binding over the debug port, or an object over a WebSocket. */
export function throughEnv(served: "binding" | "object-stub"): Pairing {
  const gateway = throughGateway(served);
  return {
    ...gateway,
    knownFailure(name, caller, callee) {
      if (served === "binding" && name === QUIET_CANCEL) return { reason: "a Worker that relays a stream loses it" };
      return gateway.knownFailure(name, caller, callee);
    },
    async start(scope) {
      const { debugAddress, ws } = await startGateway(scope, newestFlags);
      // Its tables are not watched, since they empty only a moment after each case.
      const options = { compatibilityFlags: newestFlags };
      const link = served === "binding" ? connectDebugPort(debugAddress, options) : connect(`${ws}/env`, options);
      scope.onStop(() => link[Symbol.dispose]());
      const env = await remoteEnv(served === "binding" ? link.entrypoint("main", { entrypoint: "EnvGateway" }) : link);
      return (request) => runCase(served === "binding" ? env.SERVICE : env.ROOMS.getByName("room"), request);
    },
  };
}

async function startGateway(scope: Scope, flags: string[]) {
  const worker = await startWorker(new URL("gateway-worker.js", import.meta.url), {
    ...optionsFor(current, flags),
    // The suite passes signals through native calls, which needs an experimental flag.
    experimental: true,
    debugPort: true,
    // Its tables are not watched: workerd holds a session for as long as a signal sent in it lives.
    services: {
      NEXT: await nodeEnd(true, flags).serve({ ...scope, onStop: (stop) => scope.onStop(stop), watch() {} }),
    },
    durableObjects: { ROOMS: "Room" },
    extra: {
      bindings: [
        '(name = "SELF", service = "main")',
        '(name = "SERVICE", service = (name = "main", entrypoint = "Service"))',
      ],
    },
  });
  scope.onStop(worker.stop);
  return worker;
}
