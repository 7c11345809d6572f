// The cases on fetch() and connect() once more, by the other carrier: HttpService, as a debug port has it.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bind, stats } from "capnp-jsrpc";
import { connectDebugPort, serveDev } from "capnp-jsrpc/node";
import { afterAll, describe, inject, test } from "vitest";
import { NODE_SERVICE } from "../../src/node/dev/registration.js";
import { current, dualGateOn, newestFlags, sink } from "../support/releases.js";
import { fetching } from "./cases/fetch.js";
import { sockets } from "./cases/sockets.js";
import { webSockets } from "./cases/web-sockets.js";
import { nodeEnd } from "./node-end.js";
import { expectKnownFailure, Scope } from "./pairing.js";
import { runCase } from "./run.js";
import { Service } from "./service.js";
import { runIn, startSuiteWorker, workerdEnd } from "./workerd-end.js";

const inWorkerd = (release) => ({
  traits: workerdEnd(release).traits,
  async serve(scope) {
    const bindings = ['(name = "NEXT", service = (name = "main", entrypoint = "Service"))'];
    const { debugAddress } = await startSuiteWorker(scope, release, { debugPort: true, bindings });
    return { address: debugAddress, service: "main" };
  },
  async connect(scope, debugPort) {
    const bindings = ['(name = "DEBUG", workerdDebugPort = void)'];
    const run = runIn(await startSuiteWorker(scope, release, { bindings, flags: [...newestFlags, "experimental"] }));
    return (request) => run({ ...request, debugPort });
  },
});

const inNode = (pushes) => ({
  traits: nodeEnd(pushes).traits,
  async serve(scope) {
    const registryPath = mkdtempSync(join(tmpdir(), "jsrpc-registry-"));
    const options = { registryPath, exports: { Service }, env: { NEXT: bind(Service) }, onWarning: scope.onWarning };
    const served = await serveDev("suite", Service, options);
    scope.watch("the callee", () => stats(served));
    scope.onStop(() => served.close({ timeoutMs: 50 }).then(() => rmSync(registryPath, { recursive: true })));
    return { address: served.address, service: NODE_SERVICE };
  },
  async connect(scope, { address, service }) {
    const autogates = { "rpc-use-external-pusher": pushes };
    const port = connectDebugPort(address, { autogates, onWarning: scope.onWarning });
    scope.watch("the caller", () => stats(port));
    scope.onStop(() => port[Symbol.dispose]());
    return (request) => runCase(port.entrypoint(service, { entrypoint: "Service" }), request);
  },
});

const NEWEST = [
  ["workerd → workerd (current)", inWorkerd(current), inWorkerd(current)],
  ["workerd → Node (current)", inWorkerd(current), inNode(true)],
  ["Node → workerd (current)", inNode(true), inWorkerd(current)],
];
const OLDER = [
  ["Node → workerd (dual)", inNode(true), inWorkerd(dualGateOn)],
  ["Node → workerd (sink)", inNode(false), inWorkerd(sink)],
];

const SOCKET_SENT_BACK = {
  reason: "between two workerds, the stream of a socket that came by the debug port breaks when it is sent back by it",
  error: /ReadableStream received over RPC disconnected prematurely/,
};

describe.each(inject("system") ? OLDER : NEWEST)("%s", (_, from, to) => {
  const scope = new Scope();
  const ends = { caller: from.traits, callee: to.traits };
  let started: Promise<(request: object) => Promise<void>> | undefined;
  afterAll(() => scope.stop());

  for (const [name, { applies }] of Object.entries({ ...fetching, ...webSockets, ...sockets })) {
    if (applies && !applies(ends)) continue;
    const fails = name === "a socket travels as an argument" && ends.caller.release && ends.callee.release;
    test(fails ? `${name} (known failure: ${SOCKET_SENT_BACK.reason})` : name, async () => {
      started ??= to.serve(scope).then((debugPort) => from.connect(scope, debugPort));
      const outcome = (await started)({ name, ...ends, timeout: 15_000 });
      await (fails ? expectKnownFailure(outcome, SOCKET_SENT_BACK) : outcome);
      await scope.expectClean();
    });
  }
});
