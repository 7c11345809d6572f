import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import pg from "pg";
import { eventually } from "../support/eventually.js";

const DEBIAN = "/usr/lib/postgresql";

/** Debian keeps the server's programs off the PATH. */
const program = (name) => (existsSync(DEBIAN) ? join(DEBIAN, readdirSync(DEBIAN)[0], "bin", name) : name);

/** An empty PostgreSQL on loopback. */
export async function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), "jsrpc-postgres-"));
  const options = { cwd: folder, stdio: "ignore" };
  // It refuses to run as root.
  if (process.getuid() === 0) {
    const [uid, gid] = ["-u", "-g"].map((flag) => Number(execFileSync("id", [flag, "postgres"])));
    chownSync(folder, uid, gid);
    Object.assign(options, { uid, gid });
  }
  execFileSync(program("initdb"), ["-D", folder, "-U", "shop", "--auth=trust", "--no-sync"], options);
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const server = spawn(program("postgres"), ["-D", folder, "-h", "127.0.0.1", "-p", `${port}`, "-k", folder], options);
  const exited = once(server, "exit");
  const url = `postgres://shop:made-up@127.0.0.1:${port}/postgres`;
  await eventually(
    async () => {
      const client = new pg.Client(url);
      await client.connect();
      await client.end();
    },
    { timeout: 30_000, interval: 100 },
  );
  return {
    url,
    async stop() {
      server.kill("SIGINT");
      await exited;
      rmSync(folder, { recursive: true });
    },
  };
}
