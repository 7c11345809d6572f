import { once } from "node:events";
import { type AddressInfo, createConnection, createServer } from "node:net";
import { CHUNK_BYTES, check } from "../workloads.js";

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
  // Into one buffer, again and again: with a fresh one for each read, the rate swings sixfold with the allocator.
  const buffer = Buffer.alloc(CHUNK_BYTES);
  const dial = (take: (length: number) => void) => {
    const callback = (length: number) => take(length) ?? true;
    const port = Number(address.split(":")[1]);
    return createConnection({ host: "127.0.0.1", port, noDelay: true, onread: { buffer, callback } });
  };
  let answer: (sum: number) => void;
  const socket = dial(() => answer(buffer[0]));
  const stub = {
    add: (a: number, b: number) =>
      new Promise((resolve) => {
        answer = resolve;
        socket.write(Buffer.of(a, b));
      }),
    /** Gives what was read as one chunk, which has only the length and the two ends that `drain` checks. */
    async download(chunks: number) {
      let length = 0;
      const download = dial((read) => {
        check(buffer[0] === 7 && buffer[read - 1] === 7);
        length += read;
      });
      download.write(Buffer.of(DOWNLOAD, chunks & 0xff, chunks >> 8));
      await once(download, "end");
      return [{ length, 0: buffer[0], [length - 1]: buffer[0] }];
    },
  };
  return { stub };
}
