// The rows of the table: what a call can carry. This runs at both ends, in Node and in workerd.
import { RpcTarget } from "cloudflare:workers";

export const PIECES = ["a", "b", "c", "d", "e", "f"];
export const WHOLE = PIECES.join("");

export const pause = (ms = 2) => new Promise((resolve) => setTimeout(resolve, ms));
const encode = (text) => new TextEncoder().encode(text);
const decode = (bytes) => new TextDecoder().decode(bytes);

/** Counts how often each thing that one end has made was ended. */
export class Witness {
  ends = [];
  /** What a writable stream of this end has been given, once it has been closed. */
  received = undefined;

  /** `tick` hears of each piece that this end makes or takes. */
  constructor(tick = () => {}) {
    this.tick = tick;
  }

  /** Gives what notes the end of something that has just begun. */
  begin(what) {
    const entry = { what, count: 0 };
    this.ends.push(entry);
    return () => void entry.count++;
  }

  async step() {
    await pause();
    this.tick();
  }
}

class Sealed {
  constructor(contents) {
    this.contents = contents;
  }
}

export const types = [
  {
    name: "Sealed",
    version: 1,
    is: (value) => value instanceof Sealed,
    encode: ({ contents }) => ({ contents }),
    decode: ({ contents }) => new Sealed(contents),
  },
];

class Shelf extends RpcTarget {
  #witness;

  constructor(witness) {
    super();
    this.#witness = witness;
    this[Symbol.dispose] = witness.begin("a target");
  }
  async at(index) {
    await this.#witness.step();
    return PIECES[index];
  }
}

function callback(witness) {
  const at = (index) => witness.step().then(() => PIECES[index]);
  return Object.assign(at, { [Symbol.dispose]: witness.begin("a callback") });
}

async function askEach(at, witness) {
  const pieces = PIECES.map((_, index) => Promise.resolve(at(index)).finally(witness.tick));
  return (await Promise.all(pieces)).join("");
}

export function readable(witness) {
  const left = [...PIECES];
  let ended;
  const pull = async (controller) => {
    // A stream that was never sent is still its maker's to end.
    ended ??= witness.begin("a readable stream");
    await witness.step();
    if (!left.canceled && left.length > 0) return controller.enqueue(encode(left.shift()));
    if (left.canceled) return;
    ended();
    controller.close();
  };
  const cancel = () => {
    left.canceled = true;
    ended?.();
  };
  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
}

export async function read(stream, witness) {
  const reader = stream.getReader();
  let text = "";
  for (let step = await reader.read(); !step.done; step = await reader.read()) {
    text += decode(step.value);
    await witness.step();
  }
  return text;
}

function writable(witness) {
  let text = "";
  let ended;
  return new WritableStream({
    write(chunk) {
      ended ??= witness.begin("a writable stream");
      text += decode(chunk);
      return witness.step();
    },
    close() {
      witness.received = text;
      ended?.();
    },
    abort: () => ended?.(),
  });
}

export async function write(stream, witness) {
  const writer = stream.getWriter();
  for (const piece of PIECES) {
    await writer.write(encode(piece));
    await witness.step();
  }
  await writer.close();
  return WHOLE;
}

async function* generator(witness, item = (index) => PIECES[index]) {
  const ended = witness.begin("a generator");
  try {
    for (const index of PIECES.keys()) {
      await witness.step();
      yield await item(index);
    }
  } finally {
    ended();
  }
}

/** workerd's own stubs have no iterator. */
function iterable(stub) {
  return stub[Symbol.asyncIterator]
    ? stub
    : { [Symbol.asyncIterator]: () => ({ next: () => stub.next(), return: () => stub.return() }) };
}

export async function loop(source, witness, open = (item) => item) {
  let text = "";
  for await (const item of iterable(source)) {
    text += await open(item, text.length);
    await witness.step();
  }
  return text;
}

async function askOnce(shelf, index) {
  try {
    return await shelf.at(index);
  } finally {
    shelf[Symbol.dispose]();
  }
}

/** `make` runs at the sender and `use` at the receiver, where it gives all that came. Each names the rooms it tests. */
export const cargo = {
  values: {
    make: () => ({ list: new Set(PIECES), when: new Date(0) }),
    use: ({ list }) => [...list].join(""),
  },
  "a disposer": {
    rooms: ["tickets"],
    only: "result",
    make: (witness) => ({ WHOLE, [Symbol.dispose]: witness.begin("a result") }),
    use: (result) => result.WHOLE,
  },
  "a stub": {
    make: (witness) => new Shelf(witness),
    use: (shelf, witness) => askEach((index) => shelf.at(index), witness),
  },
  "a callback": { make: callback, use: askEach },
  "a readable stream": { rooms: ["streams"], make: readable, use: read },
  "a writable stream": { make: writable, use: write },
  "a signal": {
    isHeld: true,
    make(witness) {
      const controller = new AbortController();
      void witness
        .step()
        .then(() => pause(20))
        .then(() => controller.abort(WHOLE));
      return controller.signal;
    },
    async use(signal, witness) {
      witness.tick();
      if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
      if (signal.reason !== WHOLE) throw signal.reason;
      return WHOLE;
    },
  },
  "a Blob": { make: () => new Blob(PIECES), use: (blob) => blob.text() },
  "an iterable": {
    rooms: ["iterables"],
    make: (witness) => generator(witness),
    use: (source, witness) => loop(source, witness),
  },
  "an iterable of stubs": {
    make: (witness) => generator(witness, () => new Shelf(witness)),
    use: (source, witness) => loop(source, witness, askOnce),
  },
  "a registered type": {
    rooms: ["value-types"],
    make: (witness) => new Sealed(callback(witness)),
    use: (sealed, witness) => askEach(sealed instanceof Sealed && sealed.contents, witness),
  },
  "a body": {
    rooms: ["http"],
    make: (witness) => new Response(readable(witness)),
    use: (response, witness) => read(response.body, witness),
  },
};

export { callback, generator };
