import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const SOURCE = fileURLToPath(new URL("peer.c++", import.meta.url));
const CACHE = fileURLToPath(new URL("../../../node_modules/.cache/cpp-peer", import.meta.url));

function need(debianPackage: string, command: string, ...commandLine: string[]): string {
  const { status, stdout } = spawnSync(command, commandLine, { encoding: "utf8" });
  if (status !== 0) throw new Error(`This test needs Debian's ${debianPackage}: apt-get install ${debianPackage}`);
  return stdout.trim();
}

/** The path of the C++ peer, which is built again only when a source or a tool has changed. */
export function buildPeer(schema: string): string {
  const tools = [need("g++", "g++", "--version"), need("capnproto", "capnp", "--version")];
  need("pkg-config", "pkg-config", "--version");
  const flags = need("libcapnp-dev", "pkg-config", "--cflags", "--libs", "capnp-rpc");
  const inputs = [...tools, flags, readFileSync(SOURCE), readFileSync(schema)].join("\0");
  const folder = join(CACHE, createHash("sha256").update(inputs).digest("hex").slice(0, 16));
  const binary = join(folder, "peer");
  if (existsSync(binary)) return binary;

  mkdirSync(folder, { recursive: true });
  execFileSync("capnp", ["compile", `-oc++:${folder}`, `--src-prefix=${dirname(schema)}`, schema]);
  const draft = `${binary}.${process.pid}`;
  // One translation unit, since reading the headers takes most of the time.
  const generated = ["-include", join(folder, "probe.capnp.c++"), `-I${folder}`];
  execFileSync("g++", ["-std=c++17", ...generated, SOURCE, "-o", draft, ...flags.split(/\s+/)]);
  renameSync(draft, binary);
  return binary;
}
