import { cpSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { current } from "../support/releases.js";
import { bundled, repository, started } from "./programs.js";
import { folder } from "./support.js";

test("in the example, a Worker streams the output of a program that Node runs", async () => {
  const copy = folder();
  cpSync(join(repository, "examples/worker-calls-node"), copy, { recursive: true });
  const service = started(process.execPath, [bundled("examples/worker-calls-node/service.ts", copy), "0"]);
  const [, address] = await service.printed(/Serving on (\S+)\n/);
  const flags = [
    "--experimental",
    `--external-addr=node=${address}`,
    "--socket-addr=http=127.0.0.1:0",
    "--control-fd=1",
  ];
  const workerd = started(current.binary, ["serve", ...flags, join(copy, "config.capnp")]);
  const [, port] = await workerd.printed(/"port":(\d+)/);

  const response = await fetch(`http://127.0.0.1:${port}/`);
  expect(String(gunzipSync(await response.arrayBuffer()))).toContain("# A Worker calls Node");
  service.child.kill("SIGINT");
  expect(await service.exited).toEqual([0, null]);
  workerd.child.kill("SIGKILL");
});
