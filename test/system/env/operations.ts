// One script of operations on every binding. It runs unchanged inside the Worker, which is the control, and in Node.

const bytes = (...values) => Uint8Array.from(values);
const textOf = (body) => new Response(body).text();
const ownStream = (text) =>
  new ReadableStream({
    start(controller) {
      controller.enqueue(new TextEncoder().encode(text));
      controller.close();
    },
  });
const numbers = (count) => Array.from({ length: count }, (_, n) => n);

class Price {
  amount = 3;
  toJSON() {
    return `€${this.amount}`;
  }
}

class Day extends Date {
  toJSON() {
    return "Monday";
  }
}

const instanceWith = (fields) => Object.assign(new (class Options {})(), fields);
/** Has the fields as getters of its prototype. */
const inheriting = (fields) =>
  Object.create(
    Object.defineProperties(
      {},
      Object.fromEntries(Object.keys(fields).map((key) => [key, { get: () => fields[key] }])),
    ),
  );
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==";
const pixel = () => new Blob([Uint8Array.from(atob(PIXEL), (char) => char.charCodeAt(0))]).stream();
const LOADED = `import { RpcTarget, WorkerEntrypoint } from "cloudflare:workers";
  const seen = [];
  class Adder extends RpcTarget { add(a, b) { return a + b; } }
  export default class extends WorkerEntrypoint {
    get motto() { return "loaded"; }
    push(n) { return seen.push(n) && seen.join(); }
    adder() { return new Adder(); }
    fail() { throw new RangeError("No."); }
    async fetch(request) { return new Response(request.url + await request.text()); }
  }`;
/** Its buffer is more than a call can carry. */
const tailOfLarge = () => new Uint8Array(33 << 20).subarray(-2);

/** These differ from run to run, so only their types are compared. */
const VARYING =
  /^(duration|sql_duration_ms|size_after|uploaded|version|expiration|uploadId|cursor|backlog.*|oldest.*)$/;

function steady(value) {
  if (Array.isArray(value)) return value.map(steady);
  if (value instanceof Map) return { map: steady([...value]) };
  if (value instanceof ArrayBuffer) return { buffer: [...new Uint8Array(value)] };
  if (ArrayBuffer.isView(value)) return { view: [...value] };
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  const entries = Object.entries(value).map(([key, part]) => [key, VARYING.test(key) ? typeof part : steady(part)]);
  return Object.fromEntries(entries);
}

const faultOf = (error) => ({
  name: error.name,
  message: error.message,
  cause: error.cause?.message,
  code: error.code,
  // The gateway passes a reset on by throwing it.
  own: { ...error, ...(error.durableObjectReset && { remote: true }) },
});

/** Runs one group, and gives each operation's outcome by its label. `tag` keeps one run's objects from another's. */
export async function record(group, env, tag) {
  const outcomes = {};
  await GROUPS[group](
    env,
    async (label, operation) => {
      let started = false;
      try {
        const pending = operation();
        started = true;
        outcomes[label] = { gave: steady(await pending) };
      } catch (error) {
        outcomes[label] = { [started ? "rejected" : "threw"]: faultOf(error) };
      }
    },
    tag,
  );
  return outcomes;
}

async function calls(stub, note) {
  await note("a call", () => stub.echo({ when: new Date(5), set: [new Map([[1n, bytes(1)]])] }));
  await note("a getter", async () => await stub.motto);
  await note("a throw", () => stub.fail());
  await note("a missing method", () => stub.nothing());
  await note("pipelining", async () => {
    using tally = stub.tally();
    return await Promise.all([tally.add(1), tally.add(2), tally.total]);
  });
  await note("a stub inside a result", async () => {
    using result = await stub.wrapped();
    return await result.tally.add(5);
  });
  await note("a callback", () => stub.each([1, 2], (n) => n * 10));
  await note("a callback that throws", () => stub.each([1], () => Promise.reject(new TypeError("No."))));
  await note("streams", async () => textOf(await stub.shout(ownStream("quiet"))));

  const seen = async (pending) => {
    const response = await pending;
    const { status, statusText, url, redirected, headers } = response;
    return { status, statusText, url, redirected, answer: headers.get("x-answer"), body: await response.text() };
  };
  const at = (path, init) => seen(stub.fetch(`https://shop.test${path}`, init));
  await note("fetch", () => at("/page?q", { headers: { "x-note": "hi" } }));
  await note("fetch with text", () => at("/", { method: "POST", body: "héllo" }));
  await note("fetch with bytes", () => at("/", { method: "PUT", body: bytes(104, 105) }));
  await note("fetch with a Blob", () => at("/", { method: "PUT", body: new Blob(["hi"], { type: "text/x" }) }));
  await note("fetch with a form", () => at("/", { method: "POST", body: new URLSearchParams({ a: "b c" }) }));
  await note("fetch with a stream", () => at("/", { method: "POST", body: ownStream("flow") }));
  await note("fetch with a Request", () => seen(stub.fetch(new Request("https://shop.test/", { method: "DELETE" }))));
  await note("a redirect with a body", () => at("/moved", { method: "POST", body: "again" }));
  await note("a manual redirect", () => at("/moved", { redirect: "manual" }));
  await note("no content", () => at("/empty"));
  await note("a compressed response", () => at("/packed"));
  await note("a handler that throws", () => at("/throws"));
  await note("an abort", () => {
    const controller = new AbortController();
    setTimeout(() => controller.abort(new RangeError("Enough.")), 20);
    return at("/never", { signal: controller.signal });
  });
}

export const GROUPS = {
  async vars(env, note) {
    await note("names", () => Object.keys(env).sort());
    await note("values", () => [env.GREETING, env.SETTINGS, env.SECRET, env.VERSION, env.MISSING]);
  },

  async d1({ DB }, note) {
    await DB.exec("DROP TABLE IF EXISTS items");
    await note("exec", () => DB.exec("CREATE TABLE items (id INTEGER PRIMARY KEY, name TEXT UNIQUE, data)\nSELECT 1"));
    const insert = DB.prepare("INSERT INTO items (name, data) VALUES (?, ?)");
    const select = DB.prepare("SELECT * FROM items ORDER BY id");
    await note("run", () => insert.bind("tea", 1.5).run());
    const values = [null, true, bytes(1, 2), bytes(3).buffer, [4, 5], "é😀"];
    await note("batch", () => DB.batch([...values.map((value, n) => insert.bind(`n${n}`, value)), select]));
    await note("all", () => select.all());
    await note("raw", () => select.raw());
    await note("raw with names", () => select.raw({ columnNames: true }));
    await note("first", () => select.first());
    await note("first of a column", () => select.first("name"));
    await note("first of no rows", () => DB.prepare("SELECT * FROM items WHERE id = ?1").bind(99).first());
    await note("binding again", () => insert.bind("a", 1).bind("b", 2).params);
    await note("a missing column", () => select.first("price"));
    await note("bad SQL", () => DB.prepare("SELEKT").all());
    await note("bad exec", () => DB.exec("SELECT 1\nSELEKT"));
    await note("too few parameters", () => insert.bind("x").run());
    for (const value of [undefined, 1n, {}, [300]]) await note(`binding ${value}`, () => insert.bind("x", value));
    await note("a batch that fails", () => DB.batch([insert.bind("new", 0), insert.bind("tea", 0)]));
    await note("is rolled back", () => DB.prepare("SELECT count(*) AS n FROM items").first("n"));
    await note("an empty batch", () => DB.batch([]));
    await note("inherited options", () => select.raw(inheriting({ columnNames: true })));
    const session = DB.withSession("first-primary");
    await note("no bookmark yet", () => session.getBookmark());
    await note("a session's query", () => session.prepare("DELETE FROM items WHERE id = 1").run());
    const early = session.getBookmark();
    await note("a session's batch", () => session.batch([insert.bind("late", 0), session.prepare("SELECT 1")]));
    await note("bookmarks grow", () => [typeof early, session.getBookmark() > early]);
    await note("a session from a bookmark", () => DB.withSession(early).getBookmark() === early);
  },

  async kv({ KV }, note) {
    for (const { name } of (await KV.list()).keys) await KV.delete(name);
    await note("put", () => KV.put("a/text", "héllo", { metadata: { price: new Price(), at: new Date(0) } }));
    await note("put JSON", () => KV.put("a/json", '{"n":[1]}', { expirationTtl: 600 }));
    await note("put a view", () => KV.put("b/view", bytes(0, 1, 2, 3).subarray(1, 3)));
    await note("put the tail of a large buffer", () => KV.put("tail", tailOfLarge()));
    await note("put under a URL", () => KV.put(new URL("https://shop.test/"), "url", instanceWith({ metadata: 1 })));
    await note("get by a URL", () => KV.getWithMetadata(new URL("https://shop.test/"), instanceWith({ type: "text" })));
    await note("list by an instance", () => KV.list(instanceWith({ prefix: "https" })));
    await note("inherited options", async () => {
      await KV.put("heir", "[1]", inheriting({ expirationTtl: 600, metadata: new Price() }));
      return [await KV.list(inheriting({ prefix: "heir" })), await KV.get("heir", Object.create({ type: "json" }))];
    });
    await note("an option that is not read", () => KV.get("heir", { log: new WeakMap(), tag: Symbol() }));
    await note("put no value", () => KV.put("k"));
    await note("put a buffer", () => KV.put("b/buffer", bytes(9).buffer));
    await note("put a stream", () => KV.put("b/stream", ownStream("flow")));
    await note("put 2 MiB", () => KV.put("large", "é".repeat(1_100_000)));
    await note("get 2 MiB", async () => (await KV.get("large")) === "é".repeat(1_100_000));
    for (const type of [undefined, "text", "json", "arrayBuffer", { type: "json", cacheTtl: 60 }, "other"]) {
      await note(`get as ${JSON.stringify(type)}`, () => KV.get("a/json", type));
    }
    await note("get a view", () => KV.get("b/view", "arrayBuffer"));
    await note("get a stream", async () => textOf(await KV.get("b/stream", "stream")));
    await note("get nothing", () => KV.get("none"));
    await note("get several", () => KV.get(["a/text", "none"]));
    await note("with metadata", () => KV.getWithMetadata("a/text"));
    await note("several with metadata", () => KV.getWithMetadata(["a/text", "a/json"]));
    await note("a stream with metadata", async () => textOf((await KV.getWithMetadata("a/text", "stream")).value));
    await note("list", () => KV.list({ prefix: "a/" }));
    await note("list on", async () => KV.list({ cursor: (await KV.list({ limit: 2 })).cursor, limit: 2 }));
    await note("delete", async () => [await KV.delete("a/text"), await KV.get("a/text")]);
    await note("text that is not JSON", () => KV.get("b/stream", "json"));
    await note("an empty key", () => KV.get(""));
    await note("a long key", () => KV.put("k".repeat(600), ""));
    await note("a short life", () => KV.put("k", "", { expirationTtl: 1 }));
    await note("an object as the value", () => KV.put("k", { a: 1 }));
  },

  async r2({ BUCKET, TOOLS }, note) {
    const stored = (await BUCKET.list()).objects.map(({ key }) => key);
    if (stored.length > 0) await BUCKET.delete(stored);
    const whole = async (pending) => {
      const object = await pending;
      return { ...object, text: await object.text?.(), used: object.bodyUsed };
    };
    const httpMetadata = { contentType: "text/x", cacheExpiry: new Date(1e12) };
    await note("put", () => BUCKET.put("a/text", "0123456789", { httpMetadata, customMetadata: { by: "ada" } }));
    const headers = new Headers({ "content-language": "cy" });
    await note("put with Headers", () => BUCKET.put("a/json", '{"n":1}', { httpMetadata: headers }));
    const values = {
      null: null,
      view: bytes(0, 1, 2).subarray(1),
      tail: tailOfLarge(),
      blob: new Blob(["blob"]),
      large: new Uint8Array(2 << 20),
    };
    for (const [name, value] of Object.entries(values)) await note(`put ${name}`, () => BUCKET.put(`b/${name}`, value));
    const request = new Request("https://shop.test/", { method: "PUT", body: "sent" });
    await note("put a request's body", () => BUCKET.put("b/body", request.body));
    const init = { method: "PUT", body: ownStream("flow"), duplex: "half" };
    // In a Worker, only a request that has arrived has a length. Node's servers build theirs around a stream.
    const arrived = typeof WebSocketPair === "function" ? { ...init, body: "flow" } : init;
    await note("put an arrived body", () => BUCKET.put("b/arrived", new Request("https://shop.test/", arrived).body));
    await note("inherited options", () =>
      BUCKET.put(
        "b/heir",
        "",
        inheriting({ httpMetadata: inheriting(httpMetadata), customMetadata: { n: new Price() } }),
      ),
    );
    await note("an object as options", async () => BUCKET.put("b/like", "", await BUCKET.head("a/text")));
    await note("an inherited range", () => whole(BUCKET.get("a/text", { range: inheriting({ suffix: 2 }) })));
    await note("the later put wins", async () => {
      await Promise.all([BUCKET.put("b/race", new Response("older").body), BUCKET.put("b/race", "newer")]);
      return (await BUCKET.get("b/race")).text();
    });
    await note("copy", async () => BUCKET.put("b/copy", (await BUCKET.get("a/text")).body));
    await note("copy a range", async () =>
      BUCKET.put("b/part", (await BUCKET.get("a/text", { range: { suffix: 3 } })).body),
    );
    await note("copy one branch of a body", async () =>
      BUCKET.put("b/tee", (await BUCKET.get("a/text")).body.tee()[0]),
    );
    await note("put a response's body", async () =>
      BUCKET.put("b/menu", (await TOOLS.fetch("https://a.test/menu")).body),
    );
    await note("put under a URL", () => BUCKET.put(new URL("https://shop.test/"), "", instanceWith({ httpMetadata })));
    await note("read into a buffer", async () => {
      const reader = (await BUCKET.get("a/text")).body.getReader({ mode: "byob" });
      return [(await reader.read(new Uint8Array(1))).value, await reader.cancel()];
    });
    await note("a wrong checksum", () => BUCKET.put("b/sum", "text", { md5: "0".repeat(32) }));
    await note("head", () => BUCKET.head("a/text"));
    await note("nothing", async () => [await BUCKET.head("none"), await BUCKET.get("none")]);
    await note("get", () => whole(BUCKET.get("a/text")));
    for (const read of ["json", "arrayBuffer", "bytes"])
      await note(read, async () => (await BUCKET.get("a/json"))[read]());
    await note("blob", async () => (await (await BUCKET.get("a/text")).blob()).type);
    await note("checksums", async () => JSON.stringify((await BUCKET.head("a/text")).checksums));
    await note("writeHttpMetadata", async () => {
      const written = new Headers();
      (await BUCKET.head("a/text")).writeHttpMetadata(written);
      return [...written];
    });
    const ranges = [
      { offset: 2, length: 3 },
      { offset: 7 },
      { suffix: 2 },
      { offset: 99 },
      new Headers({ range: "bytes=1-2" }),
    ];
    for (const [n, range] of ranges.entries()) await note(`range ${n}`, () => whole(BUCKET.get("a/text", { range })));
    const { etag, httpEtag } = await BUCKET.head("a/text");
    const conditions = [
      { etagMatches: etag },
      { uploadedBefore: new Date(0) },
      new Headers({ "if-none-match": httpEtag }),
    ];
    for (const [n, onlyIf] of conditions.entries())
      await note(`condition ${n}`, () => whole(BUCKET.get("a/text", { onlyIf })));
    await note("a put whose condition fails", () =>
      BUCKET.put("a/text", "new", { onlyIf: { etagDoesNotMatch: etag } }),
    );
    await note("list", () => BUCKET.list({ prefix: "a/", include: ["httpMetadata", "customMetadata"] }));
    await note("list folders", () => BUCKET.list({ delimiter: "/" }));
    await note("list on", async () => BUCKET.list({ cursor: (await BUCKET.list({ limit: 1 })).cursor, limit: 1 }));

    const upload = await BUCKET.createMultipartUpload("parts", { customMetadata: { of: "two" } });
    await note("an upload", () => upload);
    const resumed = BUCKET.resumeMultipartUpload(upload.key, upload.uploadId);
    const parts = [await upload.uploadPart(1, new Uint8Array(5 << 20)), await resumed.uploadPart(2, "end")];
    await note("complete", () => resumed.complete(parts));
    await note("its end", async () => (await BUCKET.get("parts", { range: { suffix: 3 } })).text());
    const aborted = await BUCKET.createMultipartUpload("aborted");
    await note("abort", () => aborted.abort());
    await note("a part after that", () => aborted.uploadPart(1, "late"));
    await note("delete", async () => [await BUCKET.delete(["a/text", "none"]), await BUCKET.head("a/text")]);
    await note("a long key", () => BUCKET.head("k".repeat(2000)));
  },

  async queue({ QUEUE, INBOX }, note) {
    const taken = async (count) => (await INBOX.getByName("inbox").take(count)).map(steady);
    const bodies = [
      [{ at: new Date(0) }],
      [new Price()],
      ["text", "text"],
      [bytes(1), "bytes"],
      [tailOfLarge(), "bytes"],
      [{ on: new Day(0) }],
      [new Price(), "JSON"],
      [new Map([[1, 2]]), "v8"],
    ];
    for (const [n, [body, contentType]] of [...bodies, [new Price(), "v8"], [new Price(), "json"]].entries()) {
      await note(`send ${n}`, async () => [await QUEUE.send(body, { contentType }), await taken(1)]);
    }
    const batch = new Set([{ body: new Price() }, { body: "two", contentType: "text" }]);
    await note("sendBatch", async () => [await QUEUE.sendBatch(batch), await taken(2)]);
    await note("no body", () => QUEUE.send(undefined));
    await note("an empty batch", () => QUEUE.sendBatch([]));
    await note("the wrong type", () => QUEUE.send(1, { contentType: "text" }));
    await note("too large", () => QUEUE.send("x".repeat(200_000)));
  },

  async workflow({ FLOW }, note, tag) {
    const until = async (instance, wanted) => {
      for (;;) {
        const { status, output } = await instance.status();
        if (status === wanted) return output;
        await new Promise((resolve) => setTimeout(resolve, 20));
      }
    };
    const instance = await FLOW.create({ id: `${tag}-one`, params: { n: 4, waits: true } });
    await note("its id", async () => [instance.id, (await FLOW.get(instance.id)).id].map((id) => id === `${tag}-one`));
    await note("sendEvent", () => instance.sendEvent({ type: "go", payload: 100 }));
    await note("its output", () => until(instance, "complete"));
    const [first, second] = await FLOW.createBatch([{ params: { n: 1 } }, { params: { n: 2, waits: true } }]);
    await note("a batch's output", () => until(first, "complete"));
    await note("terminate", async () => [await second.terminate(), await until(second, "terminated")]);
    await note("a missing instance", () => FLOW.get("none"));
    await note("a bad id", () => FLOW.create({ id: "no spaces!" }));
  },

  async service({ TOOLS }, note) {
    await note("props", () => TOOLS.props());
    await calls(TOOLS, note);
  },

  async objects({ CART, INBOX }, note, tag) {
    await calls(CART.getByName("calls"), note);
    await note("a name reaches the object", () => CART.getByName("ada").identity());
    await note("an id's text", async () => String(await CART.idFromName("ada")));
    await note("a stub's id", async () => {
      const stub = CART.get(CART.idFromName("ada"), { locationHint: "weur" });
      return [stub.name, stub.id.name, stub.id.equals(CART.idFromName("ada")), stub.id.equals(CART.idFromName("bo"))];
    });
    await note("a unique id", async () => {
      const id = CART.newUniqueId();
      const text = id.toString();
      await CART.get(id).add("kept");
      const again = CART.get(CART.idFromString(text.toUpperCase()));
      return [id.name, again.id.equals(id), (await again.identity()).id === text, await again.items()];
    });
    await note("no jurisdiction", () => CART.jurisdiction(undefined).newUniqueId().toString().length);
    await note("a short id", () => CART.idFromString("abc"));
    await note("a name for an id", () => CART.get("ada"));
    await note("another namespace's id", async () => await CART.get(INBOX.idFromName("ada")).identity());
    await note("order", async () => {
      const stub = CART.getByName(`${tag}-order`);
      await Promise.all(numbers(200).map((n) => stub.add(n)));
      return (await stub.items()).join() === numbers(200).join();
    });
    await note("a callback that is kept", async () => {
      await CART.getByName(`${tag}-news`).listen((news) => `heard ${news}`);
      await new Promise((resolve) => setTimeout(resolve, 300));
      return CART.getByName(`${tag}-news`).tell("it");
    });
    const doomed = CART.getByName(`${tag}-reset`);
    await doomed.add(1);
    const behind = await Promise.allSettled([doomed.crash(), doomed.add(2)]);
    await note("a reset", () => behind.map(({ reason }) => faultOf(reason)));
    await new Promise((resolve) => setTimeout(resolve, 300));
    await note("its stub, later", () => doomed.add(3));
    await note("a new stub", () => CART.getByName(`${tag}-reset`).items());
  },

  async others({ LIMITER, EVENTS }, note, tag) {
    await note("a rate limit", () => LIMITER.limit({ key: tag }));
    await note("a bad key", () => LIMITER.limit({ key: 1 }));
    await note("inherited options", () => LIMITER.limit(inheriting({ key: tag })));
    await note("a data point", () => EVENTS.writeDataPoint({ blobs: ["a"] }));
  },

  async images({ IMAGES }, note) {
    const png = { format: "image/png" };
    const resized = () => IMAGES.input(pixel()).transform({ width: 4 }).output(png);
    const typeOf = (result) =>
      result
        .image()
        .cancel()
        .then(() => result.contentType());
    await note("a chain", async () => typeOf(await resized()));
    await note("its image", async () => IMAGES.info((await resized()).image()));
    await note("as base64", async () => textOf((await resized()).image({ encoding: "base64" })));
    await note("its response", async () => {
      const response = (await resized()).response({ headers: { "x-a": "b" } });
      return [[...response.headers], await response.arrayBuffer()];
    });
    const draft = IMAGES.input(pixel());
    draft.transform({ width: 3 });
    await pause(250);
    await note("a chain in several statements", async () => IMAGES.info((await draft.output(png)).image()));
    await note("a second output", () => draft.output(png));
    await note("a chain as an argument", async () => {
      const mark = IMAGES.input(pixel()).transform({ width: 1 });
      return typeOf(await IMAGES.input(pixel()).draw(mark).output(png));
    });
    await note("no image", () => IMAGES.info(ownStream("text")));
  },

  async loader({ LOADER }, note, tag) {
    const code = {
      compatibilityDate: "2026-01-01",
      mainModule: "m.js",
      modules: { "m.js": LOADED },
      globalOutbound: null,
    };
    const api = LOADER.get(tag, async () => code).getEntrypoint();
    await note("order", () => Promise.all(numbers(5).map((n) => api.push(n))));
    await note("fetch", async () => (await api.fetch(new URL("https://a.test/"), { method: "PUT", body: "b" })).text());
    await pause(250);
    await note("a getter, later", async () => await api.motto);
    await note("pipelining", async () => {
      using adder = api.adder();
      return [await adder.add(1, 2), await adder.add(3, 4)];
    });
    await note("a throw", () => api.fail());
    await note("a throw within a chain", () => api.fail().more());
  },

  async hyperdrive({ HYPERDRIVE }, note) {
    await note("its settings", () => [HYPERDRIVE.user, HYPERDRIVE.password, HYPERDRIVE.database]);
    await note("its socket", async () => {
      const socket = HYPERDRIVE.connect();
      // PostgreSQL's question whether the server has TLS.
      await socket.writable.getWriter().write(bytes(0, 0, 0, 8, 4, 210, 22, 47));
      const { value } = await socket.readable.getReader().read();
      await socket.close();
      return value;
    });
  },
};
