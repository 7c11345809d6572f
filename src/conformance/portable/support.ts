// The files of this folder also run in workerd, as they are. They import nothing from outside it but types.

/** A method's name and arguments, or a property's name alone. */
export interface Invocation {
  name: string;
  args?: unknown[];
}

/** Starts the call or the read before it returns. A property is only read once `then` is called on it. */
export function invoke(stub: unknown, { name, args }: Invocation): Promise<unknown> {
  const members = stub as Record<string, Partial<PromiseLike<unknown>> & ((...args: unknown[]) => Promise<unknown>)>;
  if (args) {
    try {
      return members[name](...args);
    } catch (thrown) {
      // Some libraries refuse an argument by throwing, and an object of the caller's own may be no stub.
      const isMissing = typeof members[name] !== "function";
      return Promise.reject(isMissing ? new TypeError(`The stub has no method ${name}().`) : thrown);
    }
  }
  return new Promise((resolve, reject) => {
    const member = members[name];
    // In some libraries, merely getting `then` sends the read.
    const then = member?.then;
    if (then) then.call(member, resolve, reject);
    else resolve(member);
  });
}

/** A stream of `chunks`, which stays silent until `before` resolves. */
export function streamOf(chunks: readonly Uint8Array[], before?: Promise<void>): ReadableStream<Uint8Array> {
  const rest = [...chunks];
  return new ReadableStream({
    async pull(controller) {
      await before;
      const chunk = rest.shift();
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
  });
}

/** The bytes of a stream, to its end. */
export async function readAll(stream: ReadableStream<Uint8Array>): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  const reader = stream.getReader();
  for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(next.value);
  return concat(chunks);
}

/** One array of all their bytes. */
export function concat(chunks: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(chunks.reduce((length, chunk) => length + chunk.length, 0));
  let at = 0;
  for (const chunk of chunks) {
    whole.set(chunk, at);
    at += chunk.length;
  }
  return whole;
}

/** A promise, and what resolves it. */
export function withResolver(): { promise: Promise<void>; resolve(): void } {
  let resolve = (): void => {};
  const promise = new Promise<void>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}

/** Yields `chunks`. If it is ever started, it calls `started`, and what that returns when it ends. */
export async function* iterableOf(
  chunks: readonly Uint8Array[],
  started: () => () => void,
): AsyncGenerator<Uint8Array> {
  const ended = started();
  try {
    yield* chunks;
  } finally {
    ended();
  }
}

/** The bytes of the items of an iterable: all of them, or so many and then it breaks off. */
export async function gather(iterable: AsyncIterable<Uint8Array>, count = Infinity): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of iterable) if (chunks.push(chunk) >= count) break;
  return concat(chunks);
}
