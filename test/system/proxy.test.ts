import { execFile } from "node:child_process";
import { symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { authority } from "../node/certificates.js";
import { bundled, repository } from "../node/programs.js";
import { startProxy } from "../node/proxy.js";
import { Api, folder, served } from "../node/support.js";
import { nodeBinary } from "./tools.js";

test.each([
  [20, "https"],
  [22, "http"],
  [24, "http"],
  [24, "https"],
])("Node %i reaches a server with TLS through an %s proxy, and then exits", async (major, scheme) => {
  const { ca, issue } = authority("test");
  const { address } = await served(Api, { webSocket: true, tls: issue("server") });
  const proxy = await startProxy(200, scheme === "http" ? createServer() : createTlsServer(issue("proxy")));
  const home = folder();
  symlinkSync(join(repository, "node_modules"), join(home, "node_modules"));
  writeFileSync(join(home, "ca.pem"), ca);
  const env = {
    HTTPS_PROXY: `${scheme}://${proxy.address}`,
    NODE_EXTRA_CA_CERTS: join(home, "ca.pem"),
    ...(major === 20 ? { NODE_USE_ENV_PROXY: "1" } : { NODE_OPTIONS: "--use-env-proxy" }),
  };
  const args = [bundled("test/system/proxied.ts", home), address, `wss://${address}`];
  const { stdout } = await promisify(execFile)(nodeBinary(major), args, { env, timeout: 30_000 });
  expect([stdout, proxy.asked.length]).toEqual(["3,200\n", 15]);
});
