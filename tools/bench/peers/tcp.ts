import { once } from "node:events";
import { type AddressInfo, createConnection, createServer } from "node:net";
import { CHUNK_BYTES } from "../workloads.js";

// The limit: a byte for each operand and each sum, and a download that is nothing but its bytes.
const DOWNLOAD = 0;

export async function serve(): Promise<string> {
  const chunk = Buffer.alloc(CHUNK_BYTES, 7);
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on("data", async (request) => {
      if (request[0] !== DOWNLOAD) {
        socket.write(Buffer.of(request[0] + request[1]));
        return;
      }
      for (let left = request.readUInt16LE(1); left > 0; left--) if (!socket.write(chunk)) await once(socket, "drain");
      socket.end();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export async function connect(address: string): Promise<object> {
  const dial = () => createConnection({ host: "127.0.0.1", port: Number(address.split(":")[1]), noDelay: true });
  let answer: (sum: number) => void;
  const socket = dial().on("data", (reply) => answer(reply[0]));
  const stub = {
    add: (a: number, b: number) =>
      new Promise((resolve) => {
        answer = resolve;
        socket.write(Buffer.of(a, b));
      }),
    download(chunks: number) {
      const download = dial();
      download.write(Buffer.of(DOWNLOAD, chunks & 0xff, chunks >> 8));
      return download;
    },
  };
  return { stub };
}
