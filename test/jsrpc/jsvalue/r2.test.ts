import { inspect } from "node:util";
import { bind, deserialize, serialize, WorkerEntrypoint } from "capnp-jsrpc";
import { connect } from "capnp-jsrpc/node";
import { afterAll, expect, test, vi } from "vitest";
import { R2Object, R2ObjectBody, r2Fields } from "../../../src/features/worker-values/r2.js";
import { startWorkerd } from "../../../src/launcher/workerd.js";
import { hex, unhex } from "../../clone/support.js";
import { current, optionsFor } from "../../support/releases.js";

// Each of these runs both here and in the Worker, on what its own bucket gave.
const views = {
  properties: (object) => [Object.keys(object), { ...object, checksums: { ...object.checksums } }],
  JSON: (object) => JSON.stringify(object),
  "type names": (object) => [`${object}`, `${object.checksums}`],
  "read-only properties": (object) => [Reflect.set(object, "key", "x"), Reflect.set(object.checksums, "md5", 1)],
  writeHttpMetadata(object) {
    const headers = new Headers({ "content-type": "old", other: "kept" });
    object.writeHttpMetadata(headers);
    return headers;
  },
};
const reads = {
  text: (object) => object.text(),
  json: (object) => object.json(),
  bytes: (object) => object.bytes(),
  arrayBuffer: (object) => object.arrayBuffer(),
  blob: (object) => object.blob().then(async (blob) => [blob.type, await blob.text()]),
  body: (object) => new Response(object.body).text(),
  twice: async (object) => [
    object.bodyUsed,
    await object.text(),
    object.bodyUsed,
    await object.json().catch((e) => e.name),
  ],
  locked: async (object) => [!object.body.getReader(), object.bodyUsed, await object.text().catch((e) => e.name)],
};
const source = (functions) =>
  `{ ${Object.entries(functions).map(([name, run]) => (`${run}`.startsWith(name) ? run : `"${name}": ${run}`))} }`;

const worker = `
  import { WorkerEntrypoint } from "cloudflare:workers";
  const looks = { ...${source(views)}, ...${source(reads)} };
  const bare = { name: "bare", version: "v1", size: 7, etag: "e1", uploaded: 1700000000000, storageClass: "Standard" };
  const full = {
    ...bare,
    name: "full",
    httpFields: {
      contentType: "text/plain", contentLanguage: "en", contentDisposition: "inline; filename=€", contentEncoding: "identity",
      cacheControl: "no-cache", cacheExpiry: 1700000001000,
    },
    customFields: [{ k: "owner", v: "é€" }],
    range: { offset: 1, length: 7 },
    checksums: { 0: "00112233445566778899aabbccddeeff", 2: "0f".repeat(32) },
    ssec: { algorithm: "aes256", keyMd5: "abc" },
  };
  export class Store extends WorkerEntrypoint {
    fetch(request) {
      const { method, object } = JSON.parse(request.headers.get("cf-r2-request"));
      const head = JSON.stringify(method === "list" ? { objects: [bare, full], truncated: false } : { bare, full }[object]);
      return new Response(head + '["€"]', { headers: { "cf-r2-metadata-size": new Blob([head]).size } });
    }
  }
  export class Files extends WorkerEntrypoint {
    open(method, key) { return this.env.BUCKET[method](key); }
    async checksums(key) { return (await this.env.BUCKET.head(key)).checksums; }
    look(name, object) { return looks[name](object); }
    async control(name, method, key) { return looks[name](await this.open(method, key)); }
  }
  export default { fetch: () => new Response() };`;

const workerd = await startWorkerd({
  ...optionsFor(current),
  modules: { "worker.js": worker },
  entrypoints: ["Files"],
  extra: { bindings: ['(name = "BUCKET", r2Bucket = (name = "main", entrypoint = "Store"))'] },
});
const files = connect(workerd.addresses.Files);
afterAll(async () => {
  files[Symbol.dispose]();
  await workerd.stop();
});

const shown = (value) => inspect(value instanceof Headers ? [...value] : value, { depth: 5 });

async function expectAsInWorker(name, look, method) {
  for (const key of ["bare", "full"]) {
    const control = shown(await files.control(name, method, key));
    expect(shown(await look(await files.open(method, key))), "here").toBe(control);
    expect(shown(await files.look(name, await files.open(method, key))), "sent back").toBe(control);
  }
}

test.each(Object.entries(views))(
  "an R2 object has a Worker's %s, here and once it is sent back",
  async (name, look) => {
    await expectAsInWorker(name, look, "head");
    await expectAsInWorker(name, look, "get");
  },
);

test.each(Object.entries(reads))("its body reads as in a Worker, here and once it is sent back: %s", (name, read) =>
  expectAsInWorker(name, read, "get"),
);

test("a listing holds R2 objects, which say so when their HTTP metadata was left out", async () => {
  const { objects } = await files.open("list", { include: [] });
  expect(objects.map(({ key, httpEtag }) => [key, httpEtag])).toEqual([
    ["bare", '"e1"'],
    ["full", '"e1"'],
  ]);
  const unknown = new R2Object({ ...r2Fields(objects[0]), httpMetadata: undefined });
  expect(() => unknown.writeHttpMetadata(new Headers())).toThrow('include: ["httpMetadata"]');
  await expect(async () => files.look("writeHttpMetadata", unknown)).rejects.toThrow("HTTP metadata unknown");
});

test("checksums travel alone", async () => {
  const checksums = await files.checksums("full");
  expect(checksums.toJSON()).toEqual({ md5: "00112233445566778899aabbccddeeff", sha256: "0f".repeat(32) });
  expect(await files.look("JSON", checksums)).toBe(JSON.stringify(checksums));
});

test("an object built from plain fields and a stream is a native one in the Worker", async () => {
  const fields = r2Fields(await files.open("head", "full"));
  const built = new R2ObjectBody(fields, new Response("by hand").body);
  expect([...(await files.look("blob", built))]).toEqual(["text/plain", "by hand"]);
  await expect(async () => files.look("text", built)).rejects.toThrow("locked");
});

test("the body of a result that cannot be sent is cancelled", async () => {
  const fields = r2Fields(await files.open("head", "bare"));
  const cancel = vi.fn();
  class Api extends WorkerEntrypoint {
    get() {
      return [Symbol(), new R2ObjectBody(fields, new ReadableStream({ cancel }))];
    }
  }
  using api = bind(Api);
  await expect(async () => api.get()).rejects.toThrow("could not be cloned");
  expect(cancel).toHaveBeenCalledOnce();
});

test("a part of the wrong type is refused by name, and a part that a later release adds is passed over", async () => {
  const fields = r2Fields(await files.open("head", "full"));
  const read = (changes) => deserialize(unhex(`ff0f5c15${hex(serialize({ ...fields, ...changes }).subarray(2))}`));
  expect(read({ added: 1 }).key).toBe("full");
  expect(() => read({ etag: {} })).toThrow("the etag of an R2 object is not of the type String");
  expect(() => read({ checksums: { md5: 2 ** 30 } })).toThrow("the md5 of an R2 object");
  expect(() => read({ httpMetadata: { cacheExpiry: "soon" } })).toThrow("the cacheExpiry of an R2 object");
  expect(() => read({ checksums: null })).toThrow("is not an object");
});
