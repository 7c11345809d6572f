import { typeName } from "../../clone/built-ins.js";
import type { Deserializer } from "../../clone/deserializer.js";
import { malformed } from "../../clone/errors.js";
import type { Serializer } from "../../clone/serializer.js";
import { HostTag } from "../../jsrpc/jsvalue/tags.js";
import { showHeaderValue } from "../http/values/header-values.js";

const ALGORITHMS = ["md5", "sha1", "sha256", "sha384", "sha512"] as const;
type Algorithm = (typeof ALGORITHMS)[number];
type Digests = { readonly [Name in Algorithm]?: ArrayBuffer };

/** The header that each piece of HTTP metadata stands for, apart from `cacheExpiry`, which is a Date. */
const HEADERS = {
  contentType: "content-type",
  contentLanguage: "content-language",
  contentDisposition: "content-disposition",
  contentEncoding: "content-encoding",
  cacheControl: "cache-control",
} as const;
type HttpMetadata = { readonly [Name in keyof typeof HEADERS]?: string } & { readonly cacheExpiry?: Date };

/** What is known of a stored object, as plain data. A part that was not asked for is null or undefined. */
export interface R2Fields {
  readonly key: string;
  readonly version: string;
  readonly size: number;
  readonly etag: string;
  readonly uploaded: Date;
  readonly storageClass: string;
  readonly checksums: Digests;
  readonly httpMetadata?: HttpMetadata | null;
  readonly customMetadata?: Record<string, string> | null;
  readonly range?: { readonly offset?: number; readonly length?: number; readonly suffix?: number } | null;
  readonly ssecKeyMd5?: string | null;
}

/** In workerd these are own, enumerable and read-only, and are listed from the last to the first. */
function defineFields(target: object, fields: object): void {
  for (const [key, value] of Object.entries(fields).reverse()) {
    Object.defineProperty(target, key, { value: value ?? undefined, enumerable: true });
  }
}

function digestsOf(checksums: Digests): Digests {
  return Object.fromEntries(ALGORITHMS.flatMap((name) => (checksums[name] ? [[name, checksums[name]]] : [])));
}

/** The digests of a stored object. */
export class R2Checksums {
  declare readonly md5?: ArrayBuffer;
  declare readonly sha1?: ArrayBuffer;
  declare readonly sha256?: ArrayBuffer;
  declare readonly sha384?: ArrayBuffer;
  declare readonly sha512?: ArrayBuffer;

  constructor(digests: Digests) {
    defineFields(this, Object.fromEntries(ALGORITHMS.map((name) => [name, digests[name]])));
  }

  get [Symbol.toStringTag](): string {
    return "Checksums";
  }

  /** The digests in hexadecimal. */
  toJSON(): { [Name in Algorithm]?: string } {
    const hex = (digest: ArrayBuffer) =>
      Array.from(new Uint8Array(digest), (byte) => byte.toString(16).padStart(2, "0")).join("");
    return Object.fromEntries(Object.entries(digestsOf(this)).map(([name, digest]) => [name, hex(digest)]));
  }
}

/** What a bucket's `head()` and `put()` give, and `list()` for each object. */
export class R2Object {
  declare readonly key: string;
  declare readonly version: string;
  declare readonly size: number;
  declare readonly etag: string;
  declare readonly httpEtag: string;
  declare readonly checksums: R2Checksums;
  declare readonly uploaded: Date;
  declare readonly httpMetadata?: HttpMetadata;
  declare readonly customMetadata?: Record<string, string>;
  declare readonly range?: NonNullable<R2Fields["range"]>;
  declare readonly storageClass: string;
  declare readonly ssecKeyMd5?: string;

  constructor(fields: R2Fields) {
    const { key, version, size, etag, uploaded, httpMetadata, customMetadata, range, storageClass } = fields;
    defineFields(this, { ssecKeyMd5: fields.ssecKeyMd5 });
    defineFields(this, { uploaded, httpMetadata, customMetadata, range, storageClass });
    defineFields(this, {
      key,
      version,
      size,
      etag,
      httpEtag: `"${etag}"`,
      checksums: new R2Checksums(fields.checksums),
    });
  }

  get [Symbol.toStringTag](): string {
    return "HeadResult";
  }

  /** Sets the header for each piece of `httpMetadata`. */
  writeHttpMetadata(headers: Headers): void {
    const { httpMetadata } = this;
    if (typeof headers?.set !== "function") throw new TypeError("writeHttpMetadata() takes a Headers object.");
    if (!httpMetadata) {
      throw new TypeError(`The HTTP metadata of "${this.key}" is unknown. List with include: ["httpMetadata"].`);
    }
    for (const [key, name] of Object.entries(HEADERS)) {
      const value = httpMetadata[key as keyof typeof HEADERS];
      if (value !== undefined) headers.set(name, showHeaderValue(value));
    }
    if (httpMetadata.cacheExpiry) headers.set("expires", httpMetadata.cacheExpiry.toUTCString());
  }
}

/** What a bucket's `get()` gives. */
export class R2ObjectBody extends R2Object {
  readonly #body: ReadableStream;
  /** Only a message can tell whether a stream has been read from. */
  readonly #message: Response;

  /** `body` must be unread and unlocked. A Worker insists that it holds the bytes of `range`, or else `size`. */
  constructor(fields: R2Fields, body: ReadableStream) {
    super(fields);
    this.#body = body;
    this.#message = new Response(body);
  }

  override get [Symbol.toStringTag](): string {
    return "GetResult";
  }

  get body(): ReadableStream {
    return this.#body;
  }

  get bodyUsed(): boolean {
    return this.#message.bodyUsed;
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return this.#unread().arrayBuffer();
  }

  async bytes(): Promise<Uint8Array> {
    return new Uint8Array(await this.arrayBuffer());
  }

  async text(): Promise<string> {
    return this.#unread().text();
  }

  async json<T>(): Promise<T> {
    return this.#unread().json();
  }

  async blob(): Promise<Blob> {
    return new Blob([await this.arrayBuffer()], { type: this.httpMetadata?.contentType });
  }

  #unread(): Response {
    if (this.bodyUsed) throw new TypeError("Body has already been used. To read it twice, tee() it first.");
    if (this.#body.locked) throw new TypeError("The body is locked to a reader. Release its lock first.");
    return this.#message;
  }
}

/** The plain data of an R2 object, be it one of ours or workerd's own. It is what the constructors take. */
export function r2Fields(object: R2Object): R2Fields {
  const { key, version, size, etag, uploaded, storageClass } = object;
  const { httpMetadata = null, customMetadata = null, range = null, ssecKeyMd5 = null } = object;
  const checksums = digestsOf(object.checksums);
  return {
    key,
    version,
    size,
    etag,
    uploaded,
    storageClass,
    checksums,
    httpMetadata,
    customMetadata,
    range,
    ssecKeyMd5,
  };
}

/** False if the value is none of R2's. */
export function writeR2(value: object, out: Serializer): boolean {
  const type = typeName(value);
  if (type === "Checksums") {
    out.beginHostObject(HostTag.r2Checksums);
    out.writeEnvelope(digestsOf(value));
  } else if (type === "HeadResult") {
    out.beginHostObject(HostTag.r2Object);
    out.writeEnvelope(r2Fields(value as R2Object));
  } else if (type === "GetResult") {
    out.beginHostObject(HostTag.r2ObjectBody);
    out.writeEnvelope({ kind: "body", object: r2Fields(value as R2Object), body: (value as R2ObjectBody).body });
  } else return false;
  return true;
}

/** The type of each part that we know, with `?` if it may be missing. Later releases of workerd may add parts. */
type Shape = { readonly [key: string]: string };
const optional = (keys: readonly string[], type: string): Shape =>
  Object.fromEntries(keys.map((key) => [key, `${type}?`]));

function check<T>(value: unknown, shape: Shape): T {
  if (typeName(value) !== "Object") throw malformed("a part of an R2 object is not an object");
  for (const [key, type] of Object.entries(shape)) {
    const part = (value as Record<string, unknown>)[key];
    const fits = part === undefined || part === null ? type.endsWith("?") : type.replace("?", "") === typeName(part);
    if (!fits) throw malformed(`the ${key} of an R2 object is not of the type ${type.replace("?", "")}`);
  }
  return value as T;
}

function checkDigests(value: unknown): Digests {
  return check(value, optional(ALGORITHMS, "ArrayBuffer"));
}

function checkFields(value: unknown): R2Fields {
  const fields = check<R2Fields>(value, {
    key: "String",
    version: "String",
    size: "Number",
    etag: "String",
    uploaded: "Date",
    storageClass: "String",
    customMetadata: "Object?",
    ssecKeyMd5: "String?",
  });
  checkDigests(fields.checksums);
  check(fields.httpMetadata ?? {}, { ...optional(Object.keys(HEADERS), "String"), cacheExpiry: "Date?" });
  check(fields.range ?? {}, optional(["offset", "length", "suffix"], "Number"));
  return fields;
}

export function readR2(tag: number, input: Deserializer): object | undefined {
  if (tag === HostTag.r2Checksums) return new R2Checksums(checkDigests(input.readValue()));
  if (tag === HostTag.r2Object) return new R2Object(checkFields(input.readValue()));
  if (tag !== HostTag.r2ObjectBody) return undefined;
  const { object, body } = check<{ object: unknown; body: ReadableStream }>(input.readValue(), {
    body: "ReadableStream",
  });
  return new R2ObjectBody(checkFields(object), body);
}
