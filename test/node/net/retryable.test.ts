import { createServer } from "node:net";
import { expect, test } from "vitest";
import { authority } from "../certificates.js";
import { Api, connected, failure, listening, served } from "../support.js";

const answering = (text) => listening(createServer((socket) => socket.resume().end(text)));

/** Whether a call, and then a fetch, fail as retryable. */
async function retryable(address, options?) {
  const api = connected(address, options);
  const errors = [await failure(api.add(1, 2)), await failure(api.fetch("http://a.test/"))];
  return errors.map((error) => error.retryable === true);
}

test.each([
  [400, false],
  [403, false],
  [404, false],
  [501, false],
  [429, true],
  [503, true],
])("a CONNECT that is refused with %i is retryable: %s", async (status, expected) => {
  const error = await failure(connected(await answering(`HTTP/1.1 ${status} No\r\n\r\n`)).add(1, 2));
  expect(error.retryable === true).toBe(expected);
});

test("a peer that hangs up may be tried again, and one that speaks another protocol not", async () => {
  expect(await retryable(await answering(""))).toEqual([true, true]);
  expect(await retryable(await answering("220 mail ready\r\n"))).toEqual([false, false]);
});

test("settings of TLS that disagree are not retryable", async () => {
  const { ca, issue } = authority("test authority");
  const { address } = await served(Api, { tls: issue("localhost") });
  const unmatched = { ca, cert: issue("one").cert, key: issue("other").key };
  for (const tls of [true, { ca, servername: "other.test" }, unmatched]) {
    expect(await retryable(address, { tls })).toEqual([false, false]);
  }
  expect(await retryable((await served(Api)).address, { tls: { ca } })).toEqual([false, false]);
});
