import { withoutSecrets } from "../platform/urls.js";
import { loadAdapter } from "./adapter/load.js";
import { PROTOCOLS } from "./network/protocols.js";
import type { ConformanceOptions } from "./options.js";
import { adapterSuite } from "./suites/adapter-suite.js";
import { detectProtocols } from "./suites/detect-protocols.js";
import { nodeSuite } from "./suites/node-suite.js";
import { serveFixtureBy } from "./suites/own-fixture.js";
import { simulatedSuite } from "./suites/simulated-suite.js";
import type { Cleanup, Suite } from "./suites/suite.js";
import { installedWorkerd, workerdSuites } from "./suites/workerd-suites.js";

/** What a run tests. */
export interface Subject {
  readonly subject: string;
  readonly findings: readonly string[];
  readonly suites: readonly Suite[];
}

/** Starts or contacts what the options name. What it starts, it adds to `cleanups`. */
export async function prepare(
  { server, workerd, adapter }: ConformanceOptions,
  timeoutMs: number,
  cleanups: Cleanup[],
): Promise<Subject> {
  if (adapter !== undefined) {
    const loaded = await loadAdapter(adapter);
    return { subject: loaded.name, ...(await adapterSuite(loaded, timeoutMs, cleanups)) };
  }
  if (server !== undefined) {
    const { protocols, finding } = await detectProtocols(server, timeoutMs);
    const suites = protocols.map((protocol) => nodeSuite("server", server, protocol, timeoutMs));
    return { subject: `the server at ${withoutSecrets(server)}`, findings: [`It ${finding}.`], suites };
  }
  const own = { pusher: "", sink: "" };
  for (const protocol of PROTOCOLS) {
    const fixture = await serveFixtureBy(protocol);
    cleanups.push(() => fixture.close({ timeoutMs: 0 }));
    own[protocol] = fixture.address;
  }
  if (workerd !== undefined) {
    const binary = workerd === true ? installedWorkerd() : workerd;
    return { subject: `workerd at ${binary}`, ...(await workerdSuites(binary, own, timeoutMs, cleanups)) };
  }
  const overLoopback = PROTOCOLS.map((protocol) => nodeSuite("node", own[protocol], protocol, timeoutMs));
  return {
    subject: "capnp-jsrpc against itself",
    findings: [],
    suites: [...overLoopback, ...PROTOCOLS.map(simulatedSuite)],
  };
}
