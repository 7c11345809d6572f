import { typeName } from "../../../clone/built-ins.js";
import type { Deserializer } from "../../../clone/deserializer.js";
import { dataCloneError } from "../../../clone/errors.js";
import type { Serializer } from "../../../clone/serializer.js";
import type { OutgoingValue } from "../../../jsrpc/jsvalue/outgoing.js";
import { HostTag } from "../../../jsrpc/jsvalue/tags.js";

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

export function isNamelessBlob(value: object): value is Blob {
  // Some runtimes call a File a Blob.
  return typeName(value) === "Blob" && !(value as File).name;
}

/** Where a Blob cannot be read at once, `sending` leaves a gap for its bytes. Without that, it is refused. */
export function writeBlob(blob: Blob, out: Serializer, sending?: Pick<OutgoingValue, "fillLater">): void {
  out.checkRoom(blob.size);
  const bytes = contents.get(blob) ?? readNow(blob);
  if (!bytes && !sending) {
    throw dataCloneError("This Blob cannot be read synchronously. Use the result of its arrayBuffer() instead.");
  }
  out.beginHostObject(HostTag.blob);
  out.writeHostString(blob.type);
  out.writeVarint(blob.size);
  const offset = out.length;
  if (!bytes) sending?.fillLater(async (whole) => whole.set(new Uint8Array(await blob.arrayBuffer()), offset));
  out.writeBytes(bytes ?? new Uint8Array(blob.size));
}

export function readBlob(input: Deserializer): Blob {
  const type = input.readHostString();
  const bytes = input.readBytes(input.readVarint());
  const blob = new Blob([bytes], { type });
  contents.set(blob, bytes);
  return blob;
}
