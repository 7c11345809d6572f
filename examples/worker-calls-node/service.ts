import { spawn } from "node:child_process";
import { Readable } from "node:stream";
import { WorkerEntrypoint } from "capnp-jsrpc";
import { serve } from "capnp-jsrpc/node";

class Files extends WorkerEntrypoint {
  /** A Worker can neither start a program nor read this disk. */
  archive() {
    const tar = spawn("tar", ["-cz", "."], {
      cwd: new URL(".", import.meta.url),
      stdio: ["ignore", "pipe", "inherit"],
    });
    return Readable.toWeb(tar.stdout);
  }
}

const server = await serve(Files, { address: process.argv[2] ?? 9000 });
console.log(`Serving on ${server.address}`);
process.once("SIGINT", () => server.close());
