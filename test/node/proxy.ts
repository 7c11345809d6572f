import { createServer } from "node:http";
import { createConnection } from "node:net";
import { listening } from "./support.js";

/** A proxy that leads only to loopback. `asked` has the target and the credentials of each CONNECT. */
export async function startProxy(status = 200, server = createServer()) {
  const asked = [];
  server.on("connect", ({ url, headers }, near) => {
    asked.push([url, headers["proxy-authorization"]]);
    if (status !== 200) return near.end(`HTTP/1.1 ${status} No\r\n\r\n`);
    const far = createConnection(Number(url.split(":")[1]), "127.0.0.1", () => near.write("HTTP/1.1 200 OK\r\n\r\n"));
    near
      .on("close", () => far.destroy())
      .pipe(far.on("error", () => {}))
      .pipe(near);
  });
  return { asked, address: await listening(server) };
}
