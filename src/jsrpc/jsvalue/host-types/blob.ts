import type { Deserializer } from "../../../clone/deserializer.js";
import { dataCloneError } from "../../../clone/errors.js";
import type { Serializer } from "../../../clone/serializer.js";
import { HostTag } from "./tags.js";

interface NodeBlobHandle {
  getReader?(): { pull(callback: (status: number, chunk?: ArrayBuffer) => void): void };
}

declare const FileReaderSync: (new () => { readAsArrayBuffer(blob: Blob): ArrayBuffer }) | undefined;

/** A Blob never changes, so bytes that were read once serve for as long as it lives. */
const contents = new WeakMap<Blob, Uint8Array>();

/** Node's internal reader calls back at once for the parts of a Blob that are in memory. */
function readFromNode(blob: Blob): Uint8Array | undefined {
  const keys = Object.getOwnPropertySymbols(blob);
  const key = keys.find(({ description }) => description === "kHandle");
  // This marks a Blob that is backed by a file, which a reader would open and leave open.
  if (!key || keys.some(({ description }) => description === "kNotCloneable")) return undefined;
  const reader = (Reflect.get(blob, key) as NodeBlobHandle | undefined)?.getReader?.();
  const bytes = new Uint8Array(blob.size);
  let filled = 0;
  for (let more = true; more && filled < bytes.length; ) {
    more = false;
    reader?.pull((status, chunk) => {
      more = status > 0;
      if (!chunk) return;
      bytes.set(new Uint8Array(chunk), filled);
      filled += chunk.byteLength;
    });
  }
  return filled === bytes.length ? bytes : undefined;
}

/** jsdom's Blob keeps its bytes behind a symbol, and may lack `arrayBuffer()`. */
function readFromJsdom(blob: Blob): Uint8Array | undefined {
  const key = Object.getOwnPropertySymbols(blob).find(({ description }) => description === "impl");
  const { _buffer, _bytes = _buffer } = (key && Reflect.get(blob, key)) ?? {};
  return ArrayBuffer.isView(_bytes) && _bytes.byteLength === blob.size ? (_bytes as Uint8Array) : undefined;
}

function readNow(blob: Blob): Uint8Array | undefined {
  if (blob.size === 0) return new Uint8Array();
  if (typeof FileReaderSync === "function") return new Uint8Array(new FileReaderSync().readAsArrayBuffer(blob));
  return readFromNode(blob) ?? readFromJsdom(blob);
}

/** A Blob whose place in a serialized value holds zeros for now. */
export interface UnreadBlob {
  readonly blob: Blob;
  readonly offset: number;
}

/** Puts each Blob's bytes in its place. */
export async function fillBlobs(serialized: Uint8Array, unread: readonly UnreadBlob[]): Promise<void> {
  for (const { blob, offset } of unread) serialized.set(new Uint8Array(await blob.arrayBuffer()), offset);
}

export function writeBlob(blob: Blob, out: Serializer, readLater: ((blob: UnreadBlob) => void) | undefined): void {
  out.checkRoom(blob.size);
  const bytes = contents.get(blob) ?? readNow(blob);
  if (!bytes && !readLater) {
    throw dataCloneError("This Blob cannot be read synchronously. Use the result of its arrayBuffer() instead.");
  }
  out.beginHostObject(HostTag.blob);
  out.writeHostString(blob.type);
  out.writeVarint(blob.size);
  if (!bytes) readLater?.({ blob, offset: out.length });
  out.writeBytes(bytes ?? new Uint8Array(blob.size));
}

export function readBlob(input: Deserializer): Blob {
  const type = input.readHostString();
  const bytes = input.readBytes(input.readVarint());
  const blob = new Blob([bytes], { type });
  contents.set(blob, bytes);
  return blob;
}
