// Used by the cases and the service alike, in workerd and in Node.

import * as workers from "cloudflare:workers";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";

export const KiB = 1024;
export const MiB = 1024 * KiB;

export const bytes = (text) => new TextEncoder().encode(text);
export const textOf = (stream) => new Response(stream).text();
export const pause = (ms) => new Promise((done) => setTimeout(done, ms));
export const dispose = (value) => value[Symbol.dispose]();

/** Marks a case as meaningful only in the pairings for which `applies({ caller, callee })` holds. */
export const when = (applies, run) => Object.assign(run, { applies });

/** Polls, because workerd ends a request as hung when it waits with no timer pending. */
export async function until(condition, what) {
  const start = Date.now();
  while (!(await condition())) {
    const waited = Date.now() - start;
    assert.ok(waited < 10_000, `gave up waiting until ${what}`);
    // A long wait polls less often, so that the known hangs take little from the cases that run beside them.
    await pause(2 + waited / 20);
  }
}

/** Awaits a promise that hangs in some pairing. The wait has a name, so that a known failure can say where it hangs. */
export async function waitFor(promise, what) {
  let settled = false;
  void Promise.allSettled([promise]).then(() => {
    settled = true;
  });
  await until(() => settled, what);
  return promise;
}

/** What the call rejects with. A synchronous throw is not caught, since a call never throws. */
export const failure = (promise) =>
  promise.then(
    () => assert.fail("expected a rejection"),
    (error) => error,
  );

export async function rejects(promise, name, pattern) {
  const error = await failure(promise);
  assert.match(error.message, pattern);
  assert.equal(error.name, name);
  return error;
}

export const unreachable = (promise, name) =>
  rejects(promise, "TypeError", new RegExp(`does not implement the method "${name}"`));

export async function reasonOf(signal) {
  let fired = signal.aborted;
  signal.onabort = () => {
    fired = true;
  };
  await until(() => fired, "the signal aborts");
  return signal.reason;
}

/** A stream of the chunks. Strings become bytes; anything else stays as it is. */
export const streamOf = (...chunks) =>
  new ReadableStream({
    pull(controller) {
      if (chunks.length === 0) return controller.close();
      const chunk = chunks.shift();
      controller.enqueue(typeof chunk === "string" ? bytes(chunk) : chunk);
    },
  });

export const failingStream = (...chunks) =>
  new ReadableStream({
    async pull(controller) {
      await pause(2);
      if (chunks.length === 0) controller.error(new RangeError("source failed"));
      else controller.enqueue(bytes(chunks.shift()));
    },
  });

/** Declares `length` bytes and supplies `text`, which may be fewer. */
export function fixedStream(length, text) {
  const { readable, writable } = new (workers.FixedLengthStream ?? globalThis.FixedLengthStream)(length);
  const writer = writable.getWriter();
  // A shortfall rejects here too, but the cases judge what the reader sees.
  writer
    .write(bytes(text))
    .then(() => writer.close())
    .catch(() => {});
  return readable;
}

// The period is prime, so that a lost, repeated or swapped chunk shows.
const PERIOD = 251;
const PATTERN = Uint8Array.from({ length: MiB + PERIOD }, (_, index) => index % PERIOD);
export const patternAt = (offset, length) => PATTERN.slice(offset % PERIOD, (offset % PERIOD) + length);

/** A stream of `size` patterned bytes, and a record of how many it has produced and of its cancellation. */
export function source({ size = Number.POSITIVE_INFINITY, chunk = 64 * KiB, quietAfter = size, delay = 0 } = {}) {
  const state = { produced: 0, cancelled: false, reason: undefined };
  const stream = new ReadableStream({
    async pull(controller) {
      if (state.produced >= size) return controller.close();
      if (state.produced >= quietAfter) return until(() => state.cancelled, "the quiet source is cancelled");
      if (delay > 0) await pause(delay);
      if (state.cancelled) return;
      const length = Math.min(chunk, size - state.produced);
      controller.enqueue(patternAt(state.produced, length));
      state.produced += length;
    },
    cancel(reason) {
      Object.assign(state, { cancelled: true, reason: reason?.message ?? reason });
    },
  });
  return { stream, state };
}

/** Reads a patterned stream to its end, checks every byte, and returns their number. */
export async function verify(stream) {
  const reader = stream.getReader();
  let offset = 0;
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    for (let start = 0; start < next.value.length; start += MiB) {
      const part = next.value.subarray(start, start + MiB);
      const expected = PATTERN.subarray(offset % PERIOD, (offset % PERIOD) + part.length);
      assert.equal(Buffer.compare(part, expected), 0, `wrong bytes after offset ${offset}`);
      offset += part.length;
    }
  }
  return offset;
}

export async function readOnceAndCancel(stream, reason) {
  const reader = stream.getReader();
  await reader.read();
  await reader.cancel(reason);
}

/** A WritableStream, and a record of what happens to it. */
export function sink({ failing = false } = {}) {
  const state = { text: "", closed: false, aborted: false };
  const stream = new WritableStream({
    write(chunk) {
      if (failing) throw new RangeError("sink failed");
      state.text += new TextDecoder().decode(chunk);
    },
    close() {
      state.closed = true;
    },
    abort() {
      state.aborted = true;
    },
  });
  return { stream, state };
}

export async function writeAll(stream, ...chunks) {
  const writer = stream.getWriter();
  for (const chunk of chunks) await writer.write(bytes(chunk));
  await writer.close();
}

export async function writeAndAbort(stream, chunk) {
  const writer = stream.getWriter();
  await writer.write(bytes(chunk));
  await writer.abort(new Error("changed my mind"));
}

export const COMPRESSIBLE = "squeeze me ".repeat(5000);

/** In workerd only: a response whose body is still compressed inside the runtime. */
export const compressedResponse = (encoding) => workers.env.SELF.fetch(`http://self.test/encoded?${encoding}`);

/** In workerd only: the length that the runtime knows a stream to have, as it shows in an HTTP request. */
export async function declaredLength(body) {
  return (await workers.env.SELF.fetch("http://self.test/length", { method: "POST", body })).json();
}
