import { isError, typeName } from "../../clone/built-ins.js";
import { Deserializer, type HostReader } from "../../clone/deserializer.js";
import { malformed } from "../../clone/errors.js";
import { type HostWriter, Serializer } from "../../clone/serializer.js";
import type { Tagging } from "../../clone/tagged.js";
import type { CloneLimits } from "../../options/value-limits.js";
import { readBlob, type UnreadBlob, writeBlob } from "./host-types/blob.js";
import {
  isDomException,
  readDomException,
  readFullDomException,
  writeDomException,
} from "./host-types/dom-exception.js";
import { readError, writeError } from "./host-types/error.js";
import { readHeaders, writeHeaders } from "./host-types/headers.js";
import { readR2Checksums, readR2Object, readR2ObjectBody, writeR2 } from "./host-types/r2.js";
import { readRequest, writeRequest } from "./host-types/request.js";
import { readResponse, writeResponse } from "./host-types/response.js";
import { HOST_TYPE_NAMES, HostTag } from "./host-types/tags.js";

export interface ValueSettings extends Tagging {
  /** Whether errors travel with their name and own properties, as under `enhanced_error_serialization`. */
  readonly enhancedErrors: boolean;
  readonly sendStacks: boolean;
  readonly limits: CloneLimits;
}

/** Writes the values that travel beside the bytes. It is offered each function and class instance first. */
export interface ExternalWriter extends HostWriter {
  /** Takes on a Blob that cannot be read synchronously. Without it, such a Blob is refused. */
  readLater?(blob: UnreadBlob): void;
}

/** Is offered each host tag that is not a type of this folder's own. */
export type ExternalReader = HostReader;

class Writer implements HostWriter {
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
    else if (type === "Blob" && !(value as File).name)
      writeBlob(value as Blob, out, this.externals?.readLater?.bind(this.externals));
    else if (isDomException(value)) writeDomException(value, out, sendStacks);
    else if (enhancedErrors && isError(value)) writeError(value, out, sendStacks);
    else return writeR2(value, type, out);
    return true;
  }

  get isEnvelope(): boolean | undefined {
    return this.externals?.isEnvelope;
  }

  copies(instance: object): boolean {
    return this.externals?.copies?.(instance) === true;
  }
}

const READERS: Readonly<Record<number, ((input: Deserializer, tag: number) => object) | undefined>> = {
  [HostTag.headers]: readHeaders,
  [HostTag.request]: readRequest,
  [HostTag.response]: readResponse,
  [HostTag.domException]: readDomException,
  [HostTag.error]: readError,
  [HostTag.blob]: readBlob,
  [HostTag.r2Checksums]: readR2Checksums,
  [HostTag.r2Object]: readR2Object,
  [HostTag.r2ObjectBody]: readR2ObjectBody,
  [HostTag.fullDomException]: readFullDomException,
  [HostTag.quotaExceededError]: readFullDomException,
};

function readHostType(tag: number, input: Deserializer): object | undefined {
  try {
    return READERS[tag]?.(input, tag);
  } catch (thrown) {
    // The runtime's constructors refuse a bad header, URL or status with errors of their own.
    const { name, message } = thrown as Error;
    const isOurs = name === "DataCloneError" || /\bmax[A-Z]|autogates/.test(message);
    throw isOurs ? thrown : malformed(message.replace(/\.$/, ""));
  }
}

class Reader implements HostReader {
  constructor(readonly externals: ExternalReader | undefined) {}

  read(tag: number, input: Deserializer): object | undefined {
    const object = readHostType(tag, input) ?? this.externals?.read(tag, input);
    const name = HOST_TYPE_NAMES[tag];
    if (!object && name) throw malformed(`a value of type "${name}" cannot be received here`);
    return object;
  }
}

/** The result may be a view into a shared slab. It is never overwritten. */
export function encodeValue(value: unknown, settings: ValueSettings, externals?: ExternalWriter): Uint8Array {
  return Serializer.serialize(value, settings.limits, new Writer(settings, externals), settings);
}

export function decodeValue(bytes: Uint8Array, settings: ValueSettings, externals?: ExternalReader): unknown {
  return Deserializer.deserialize(bytes, settings.limits, new Reader(externals), settings);
}
