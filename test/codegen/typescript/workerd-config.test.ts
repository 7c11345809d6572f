import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { encode } from "../../../src/capnp.js";
import { current } from "../../support/releases.js";
import { generate, repository, typeErrors } from "./support.js";

const schema = readFileSync(join(repository, "node_modules/workerd/workerd.capnp"), "utf8");
const project = generate({ "workerd.capnp": schema });

test("the code for workerd's config schema passes the strictest tsc", () => {
  expect(typeErrors(project.sources)).toEqual([]);
}, 120_000);

test("workerd starts from a binary config built with generated code", async () => {
  const { Config } = await project.load("workerd.ts");
  const esModule = "export default { fetch: (_, env) => Response.json([env.TEXT, [...new Uint8Array(env.DATA)]]) }";
  const worker = {
    modules: [{ name: "main.js", esModule }],
    compatibilityDate: "2025-12-01",
    bindings: [
      { name: "TEXT", text: "naïve" },
      { name: "DATA", data: Uint8Array.of(1, 2) },
    ],
  };
  const config = {
    services: [
      { name: "main", worker },
      { name: "internet", network: { allow: [] } },
    ],
    sockets: [{ name: "http", address: "127.0.0.1:0", http: {}, service: { name: "main" } }],
  };
  const path = join(project.folder, "config.bin");
  writeFileSync(path, encode(Config, config));

  const stdio = ["ignore", "inherit", "inherit", "pipe"];
  const workerd = spawn(current.binary, ["serve", "--binary", path, "--control-fd=3"], { stdio });
  onTestFinished(() => void workerd.kill("SIGKILL"));
  const [line] = await once(createInterface(workerd.stdio[3]), "line");
  const response = await fetch(`http://127.0.0.1:${JSON.parse(line).port}/`);
  expect(await response.json()).toEqual(["naïve", [1, 2]]);
});
