import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { decode, encode, fromJson, toJson, view } from "../../../src/capnp.js";
import { current } from "../../support/releases.js";
import { generate, workerdSchema } from "./support.js";

// As workerd's own samples are: with no file id, and with an embedded script.
const project = generate({
  "workerd.capnp": workerdSchema(),
  "main.js": "export default { fetch: (_, env) => Response.json([env.TEXT, [...new Uint8Array(env.DATA)]]) }",
  "config.capnp": `using Workerd = import "workerd.capnp";
    const config :Workerd.Config = (
      services = [(name = "main", worker = .worker), (name = "internet", network = (allow = []))],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
    );
    const worker :Workerd.Worker = (
      modules = [(name = "main.js", esModule = embed "main.js")],
      compatibilityDate = "2025-12-01",
      bindings = [(name = "TEXT", text = "naïve"), (name = "DATA", data = 0x"0102")],
    );`,
});
const { Config } = await project.load("workerd.ts");
const { config, worker } = await project.load("config.ts");

const written = {
  services: [
    {
      name: "main",
      worker: {
        modules: [{ name: "main.js", esModule: worker.modules[0].esModule }],
        compatibilityDate: "2025-12-01",
        bindings: [
          { name: "TEXT", text: "naïve" },
          { name: "DATA", data: Uint8Array.of(1, 2) },
        ],
      },
    },
    { name: "internet", network: { allow: [] } },
  ],
  sockets: [{ name: "http", address: "127.0.0.1:0", http: {}, service: { name: "main" } }],
};

test.each([
  ["written in TypeScript", () => written],
  ["a generated constant", () => config],
  ["decoded", () => decode(Config, encode(Config, written))],
  ["viewed", () => view(Config, encode(Config, written))],
  ["read from JSON", () => fromJson(Config, toJson(Config, config))],
])("workerd starts from a config that is %s, and then encoded", async (_, value) => {
  const path = join(project.folder, "config.bin");
  writeFileSync(path, encode(Config, value()));

  const stdio = ["ignore", "inherit", "inherit", "pipe"];
  const workerd = spawn(current.binary, ["serve", "--binary", path, "--control-fd=3"], { stdio });
  onTestFinished(() => void workerd.kill("SIGKILL"));
  const [line] = await once(createInterface(workerd.stdio[3]), "line");
  const response = await fetch(`http://127.0.0.1:${JSON.parse(line).port}/`);
  expect(await response.json()).toEqual(["naïve", [1, 2]]);
});
