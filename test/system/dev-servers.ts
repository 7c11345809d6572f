import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { install } from "../support/install.js";
import { nodeBinary, wranglerCommand } from "./tools.js";

const repository = fileURLToPath(new URL("../..", import.meta.url));
const START_MS = 120_000;

/** Installs the library, with packages of this repository's two installs beside it. */
function installInto(modules, packages) {
  install(join(modules, "capnp-jsrpc"));
  for (const name of ["ws", ...packages]) {
    mkdirSync(dirname(join(modules, name)), { recursive: true });
    const from = ["vitest", "@types/node", "commander", "@ungap/structured-clone"].includes(name)
      ? "node_modules"
      : "test/system/node_modules";
    symlinkSync(join(repository, from, name), join(modules, name));
  }
}

/** A copy of a Workers project of this repository, with a home folder of its own. Its programs stay offline. */
export function devProject(source, packages = []) {
  const top = realpathSync(mkdtempSync(join(tmpdir(), "jsrpc-project-")));
  const [root, home] = [join(top, "project"), join(top, "home")];
  cpSync(join(repository, source), root, { recursive: true });
  mkdirSync(home);
  installInto(join(root, "node_modules"), packages);
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    XDG_CONFIG_HOME: home,
    NO_COLOR: "1",
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_HIDE_BANNER: "true",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
  };
  const stops = [];

  /** Resolves once the server has printed its address. */
  async function start(command, args) {
    const child = spawn(command, args, { cwd: root, env });
    const exited = once(child, "exit");
    stops.push(() => child.kill() && exited);
    let output = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
    for (const deadline = Date.now() + START_MS; child.exitCode === null && Date.now() < deadline; await sleep(50)) {
      const [, url] = /(?:Ready on|Local:) +(http:\/\/127\.0\.0\.1:\d+)\D/.exec(output) ?? [];
      if (url) return { url, pid: child.pid, output: () => output };
    }
    throw new Error(`The dev server did not start:\n${output}`);
  }

  return {
    root,
    env,
    /** Where each kind of server announces its Workers, given only this home. */
    registries: { wrangler: join(home, ".wrangler/registry"), vite: join(home, "cloudflare/dev-registry/v5") },
    wrangler() {
      const [node, wrangler] = wranglerCommand();
      return start(node, [wrangler, "dev", "--ip=127.0.0.1", "--port=0", "--inspector-port=0"]);
    },
    vite: () => start(nodeBinary(22), ["node_modules/vite/bin/vite.js", "--host=127.0.0.1", "--port=0"]),
    async [Symbol.asyncDispose]() {
      await Promise.all(stops.map((stop) => stop()));
      rmSync(top, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
