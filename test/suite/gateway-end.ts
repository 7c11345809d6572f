import { connect, connectDebugPort, remoteEnv } from "capnp-jsrpc/node";
import { current, newestFlags, optionsFor } from "../support/releases.js";
import { startWorker } from "../workers/support.js";
import { type KnownFailure, knownFailure, REASON_LOST } from "./known-failures.js";
import { nodeEnd } from "./node-end.js";
import type { Pairing, Scope } from "./pairing.js";
import { cases, runCase } from "./run.js";
import { workerdEnd } from "./workerd-end.js";

/** What `acceptRpc` is given. With a class or an object, the library calls the methods; otherwise workerd does. */
type Served = "class" | "object" | "binding" | "object-stub";

const ADDS_ID = {
  reason: "in a Durable Object, workerd adds durableObjectId to what a native call throws",
  error: /\+ +durableObjectId: /,
};
const NATIVE_SOCKET = "workerd's own Socket and the library's cannot be made from each other";
const RESETS_OBJECT = "in a Durable Object it resets the whole object";
const ABORT = "ctx.abort rejects the session's calls with its reason, and breaks its stubs";

/** What differs from Node → workerd. Without `fails`, the case passes here though it fails there. */
const differences: { name: string; served: Served[]; fails?: KnownFailure }[] = [
  { name: "the callee's stack stays with the callee", served: ["class", "object", "binding", "object-stub"] },
  { name: "the disposer runs for the last stub of a session too", served: ["class", "object", "object-stub"] },
  { name: "enhanced, a thrown plain object arrives as that object", served: ["object-stub"], fails: ADDS_ID },
  { name: "enhanced, a thrown instance arrives as a plain object", served: ["object", "object-stub"], fails: ADDS_ID },
  { name: "enhanced, the flags of a rethrown error go with it", served: ["object", "object-stub"], fails: ADDS_ID },
  {
    name: "a socket travels as an argument",
    served: ["binding", "object-stub"],
    fails: { reason: NATIVE_SOCKET, error: /Could not serialize object of type "TunnelSocket"/ },
  },
  {
    name: "a socket travels as a result",
    served: ["class", "object", "binding", "object-stub"],
    fails: { reason: NATIVE_SOCKET, error: /Could not serialize object of type "Socket"/ },
  },
  {
    name: "aborting the fetch cuts its WebSocket, which the callee sees as 1006",
    served: ["class", "object"],
    fails: { reason: "nothing can abort workerd's own WebSocket, so it is closed with 1011", error: /\+ +code: 1011/ },
  },
  {
    name: ABORT,
    served: ["object"],
    fails: { reason: RESETS_OBJECT, error: /closed abnormally, with code 1006/, disconnects: true },
  },
  {
    name: ABORT,
    served: ["object-stub"],
    fails: { reason: RESETS_OBJECT, error: /\+ 'Error'\n- 'RangeError'/, disconnects: true },
  },
  {
    name: "each call on a binding meets a new instance, which has ctx and env",
    served: ["object", "object-stub"],
    fails: { reason: "a Durable Object is one instance", error: /\+ +2\n- +1\n/ },
  },
];

for (const { name } of differences) if (!(name in cases)) throw new Error(`A difference names no case: "${name}".`);

/** Node calls `Service` in a Worker, over a WebSocket that `acceptRpc` took. */
export function throughGateway(served: Served, flags = newestFlags): Pairing {
  const node = nodeEnd(true, flags);
  return {
    caller: node.traits,
    callee: { ...workerdEnd(current, flags).traits, inDurableObject: served.startsWith("object") },
    // As docs/deployed.md says, for up to 1 in 300 of the stubs that a native call gives to a Durable Object.
    keepsStubsAtTimes: served === "object-stub",
    knownFailure(name, caller, callee) {
      const difference = differences.find((each) => each.name === name && each.served.includes(served));
      return difference ? difference.fails : knownFailure(name, caller, callee);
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

const SILENT_SOCKET = {
  reason: "a socket that a Worker relays opens, but gives no answer",
  hangsUntil: "the socket answers",
};

/** What goes wrong only with a binding over the debug port. */
const overDebugPort: Record<string, KnownFailure> = {
  "cancelling an argument whose source has gone quiet reaches it with the reason": {
    reason: "a Worker that relays a stream loses it",
    error: REASON_LOST,
  },
  "a socket travels as an argument": SILENT_SOCKET,
  "a socket travels as a result": SILENT_SOCKET,
};

/** Node calls `Service` by a stub from the Worker's `env`: a binding over the debug port, or an object over a WebSocket. */
export function throughEnv(served: "binding" | "object-stub"): Pairing {
  const gateway = throughGateway(served);
  return {
    ...gateway,
    knownFailure(name, caller, callee) {
      if (served === "binding" && name in overDebugPort) return overDebugPort[name];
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
