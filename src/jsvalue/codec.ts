import { isError, typeName } from "../clone/built-ins.js";
import { Deserializer, type HostReader } from "../clone/deserializer.js";
import { malformed } from "../clone/errors.js";
import type { CloneLimits } from "../clone/limits.js";
import { type HostWriter, Serializer } from "../clone/serializer.js";
import { loadBlob, readBlob, writeBlob } from "./blob.js";
import { readDomException, writeDomException } from "./dom-exception.js";
import { readError, writeError } from "./error.js";
import { readHeaders, writeHeaders } from "./headers.js";
import { readRequest, writeRequest } from "./request.js";
import { readResponse, writeResponse } from "./response.js";
import { HOST_TYPE_NAMES, HostTag } from "./tags.js";

export interface ValueSettings {
  /** Whether errors travel with their name and own properties, as under `enhanced_error_serialization`. */
  readonly enhancedErrors: boolean;
  readonly sendStacks: boolean;
  readonly limits: CloneLimits;
}

/** Writes the values that travel beside the bytes. It is offered each function and class instance first. */
export type ExternalWriter = HostWriter;

/** Is offered each host tag that is not a type of this folder's own. */
export type ExternalReader = HostReader;

/** The value holds Blobs that this runtime cannot read synchronously. Encode it again after `ready`. */
export class BlobsPending extends Error {
  /** Rejects if a Blob cannot be read. */
  readonly ready: Promise<void>;

  constructor(blobs: readonly Blob[]) {
    super("This Blob cannot be read synchronously. Use the result of its arrayBuffer() instead.");
    this.ready = Promise.all(blobs.map(loadBlob)).then(() => {});
    // A caller that cannot wait never looks at it.
    this.ready.catch(() => {});
  }
}

class Writer implements HostWriter {
  unreadBlobs: Blob[] | undefined;
  #unreadBytes = 0;

  constructor(
    readonly settings: ValueSettings,
    readonly externals: ExternalWriter | undefined,
  ) {}

  write(value: object, out: Serializer): boolean {
    if (this.externals?.write(value, out)) return true;
    if (typeof value === "function") return false;
    const { enhancedErrors, sendStacks } = this.settings;
    const type = typeName(value);
    if (type === "Headers") writeHeaders(value as Headers, out);
    else if (type === "Request") writeRequest(value as Request, out);
    else if (type === "Response") writeResponse(value as Response, out);
    // Some runtimes call a File a Blob.
    else if (type === "Blob" && !(value as File).name) this.#writeBlob(value as Blob, out);
    else if (type === "DOMException") writeDomException(value as DOMException, out, sendStacks);
    else if (enhancedErrors && isError(value)) writeError(value, out, sendStacks);
    else return false;
    return true;
  }

  #writeBlob(blob: Blob, out: Serializer): void {
    if (writeBlob(blob, out)) return;
    this.#unreadBytes += blob.size;
    out.checkRoom(this.#unreadBytes);
    this.unreadBlobs ??= [];
    this.unreadBlobs.push(blob);
  }
}

const READERS: Readonly<Record<number, ((input: Deserializer) => object) | undefined>> = {
  [HostTag.headers]: readHeaders,
  [HostTag.request]: readRequest,
  [HostTag.response]: readResponse,
  [HostTag.domException]: readDomException,
  [HostTag.error]: readError,
  [HostTag.blob]: readBlob,
};

class Reader implements HostReader {
  constructor(readonly externals: ExternalReader | undefined) {}

  read(tag: number, input: Deserializer): object | undefined {
    const object = READERS[tag]?.(input) ?? this.externals?.read(tag, input);
    const name = HOST_TYPE_NAMES[tag];
    if (!object && name) throw malformed(`a value of type "${name}" cannot be received here`);
    return object;
  }
}

/** The result may be a view into a shared slab. It is never overwritten. */
export function encodeValue(value: unknown, settings: ValueSettings, externals?: ExternalWriter): Uint8Array {
  const writer = new Writer(settings, externals);
  const bytes = Serializer.serialize(value, settings.limits, writer, settings.sendStacks);
  if (writer.unreadBlobs) throw new BlobsPending(writer.unreadBlobs);
  return bytes;
}

export function decodeValue(bytes: Uint8Array, settings: ValueSettings, externals?: ExternalReader): unknown {
  return Deserializer.deserialize(bytes, settings.limits, new Reader(externals));
}
