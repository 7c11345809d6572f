import { once } from "node:events";
import { createServer } from "node:http";
import { PassThrough, Readable, Writable } from "node:stream";
import { FixedLengthStream, WorkerEntrypoint } from "capnp-jsrpc";
import { describe, expect, test, vi } from "vitest";
import { listening, rawSocket } from "../../node/support.js";
import { eventually } from "../../support/eventually.js";
import { bothProtocols, linked, settle, streamOf, textOf } from "../../support/link.js";

class Api extends WorkerEntrypoint {
  echo(value) {
    return value;
  }
  text(stream) {
    return textOf(stream);
  }
  fill(writable) {
    return streamOf("ab", "cd").pipeTo(writable);
  }
  end(writable) {
    return writable.close();
  }
  abort(writable) {
    return writable.abort();
  }
  async rest(stream) {
    const reader = stream.getReader();
    await reader.read();
    reader.releaseLock();
    return stream;
  }
  unsendable() {
    return [new ReadableStream({ cancel: this.env.cancel }), Symbol()];
  }
}

describe.each(bothProtocols)("by %s", (_, options) => {
  const start = (env = {}) => linked(Api, options, { ...options, env }).api;

  test("a Node Readable arrives as a web stream, and is destroyed when that is cancelled", async () => {
    const api = start();
    expect(await api.text(Readable.from([Buffer.from("ab"), "cd"]))).toBe("abcd");
    const quiet = new PassThrough();
    await (await api.echo(quiet)).cancel(new Error("enough"));
    await eventually(() => expect(quiet.errored?.message).toBe("enough"));
  });

  test("the rest of a FixedLengthStream that was partly read arrives", async () => {
    const readable = streamOf("ab", "cd").pipeThrough(new FixedLengthStream(4));
    const reader = readable.getReader();
    await reader.read();
    reader.releaseLock();
    expect(await start().text(readable)).toBe("cd");
  });

  test("a Node Readable that fails gives its reader the cause", async () => {
    const failing = new Readable({ read: () => failing.destroy(new RangeError("disk")) });
    await expect(start().text(failing)).rejects.toMatchObject({ cause: { name: "RangeError", message: "disk" } });
  });

  test("a Node Writable is written and ended, or destroyed", async () => {
    const api = start();
    const chunks = [];
    const collecting = new Writable({ write: (chunk, _, done) => done(void chunks.push(chunk)) });
    await api.fill(collecting);
    expect([Buffer.concat(chunks).toString(), collecting.writableFinished]).toEqual(["abcd", true]);
    await expect(api.fill(new Writable({ write: (_, __, done) => done(new Error("full")) }))).rejects.toThrow("full");
    const aborted = new Writable();
    await api.abort(aborted);
    await eventually(() => expect(aborted.destroyed).toBe(true));
  });

  test("a Node Writable that is destroyed while a write waits for room fails its writer", async () => {
    const stalled = new Writable({ write: () => setImmediate(() => stalled.destroy(new Error("gone"))) });
    await expect(start().fill(stalled)).rejects.toThrow("gone");
  });

  test("an HTTP response whose client has left fails the peer that closes it", async () => {
    const http = createServer();
    const { socket } = rawSocket(await listening(http), "GET / HTTP/1.1\r\nHost: h\r\n\r\n");
    const [, response] = await once(http, "request");
    socket.destroy();
    await once(response, "close");
    await expect(start().end(response)).rejects.toThrow("destroyed");
  });

  test("a stream can be sent only once", async () => {
    const api = start();
    for (const stream of [streamOf("a"), Readable.from(["a"])]) {
      const outcomes = await Promise.allSettled([api.text(stream), api.text(stream)]);
      expect(outcomes).toMatchObject([{ value: "a" }, { reason: { message: expect.stringContaining("locked") } }]);
    }
  });

  test("a received stream can be read into the reader's own buffers", async () => {
    const reader = (await start().echo(streamOf("abcde"))).getReader({ mode: "byob" });
    const parts = [];
    for (let read = await reader.read(new Uint8Array(2)); !read.done; read = await reader.read(new Uint8Array(2))) {
      parts.push(Buffer.from(read.value).toString());
    }
    expect(parts).toEqual(["ab", "cd", "e"]);
  });

  test("the rest of a partly read stream is sent on without its old length", async () => {
    const { readable, writable } = new FixedLengthStream(4);
    const writer = writable.getWriter();
    const rest = start().rest(readable);
    for (const part of ["ab", "cd"]) await writer.write(part);
    await writer.close();
    expect(await textOf(await rest)).toBe("cd");
  });

  test("sending a chunk leaves its buffer with its owner", async () => {
    const chunk = new Uint8Array(100_000).fill(97);
    const text = await start().text(ReadableStream.from([chunk, chunk]));
    expect([text, chunk.length]).toEqual(["a".repeat(200_000), 100_000]);
  });

  test("a stalled reader holds its source to a few MiB, and other calls go on", async () => {
    const api = start();
    let pulled = 0;
    const source = new ReadableStream({
      pull(controller) {
        pulled++;
        controller.enqueue(new Uint8Array(65536));
      },
    });
    const echoed = await api.echo(source);
    for (let before = -1; before !== pulled; ) {
      before = pulled;
      for (let turn = 0; turn < 10; turn++) await settle();
    }
    expect(pulled * 65536).toBeLessThan(8 << 20);
    expect(await api.echo(1)).toBe(1);
    await echoed.cancel();
  });

  test("a stream in a call that reaches no method is cancelled", async () => {
    const cancel = vi.fn();
    await expect(start().missing(new ReadableStream({ cancel }))).rejects.toThrow("does not implement");
    await eventually(() => expect(cancel).toHaveBeenCalledOnce());
  });

  test("a stream in a result that cannot be sent is cancelled", async () => {
    const cancel = vi.fn();
    await expect(start({ cancel }).unsendable()).rejects.toMatchObject({ name: "DataCloneError" });
    expect(cancel).toHaveBeenCalledOnce();
  });
});

test.each([-1, 1.5, Number.NaN, undefined])("FixedLengthStream refuses the length %s", (length) => {
  expect(() => new FixedLengthStream(length)).toThrow("whole number of bytes");
});
