import type { Deserializer } from "../clone/deserializer.js";
import type { Serializer } from "../clone/serializer.js";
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

function readNow(blob: Blob): Uint8Array | undefined {
  if (blob.size === 0) return new Uint8Array();
  if (typeof FileReaderSync === "function") return new Uint8Array(new FileReaderSync().readAsArrayBuffer(blob));
  return readFromNode(blob);
}

/** Makes `writeBlob` succeed for this Blob. */
export async function loadBlob(blob: Blob): Promise<void> {
  contents.set(blob, new Uint8Array(await blob.arrayBuffer()));
}

/** Returns false, having written a placeholder, if the bytes can only be had through `loadBlob`. */
export function writeBlob(blob: Blob, out: Serializer): boolean {
  out.checkRoom(blob.size);
  const bytes = contents.get(blob) ?? readNow(blob);
  out.beginHostObject(HostTag.blob);
  out.writeHostString(blob.type);
  out.writeVarint(blob.size);
  if (bytes) out.writeBytes(bytes);
  return bytes !== undefined;
}

export function readBlob(input: Deserializer): Blob {
  const type = input.readHostString();
  const bytes = input.readBytes(input.readVarint());
  const blob = new Blob([bytes], { type });
  contents.set(blob, bytes);
  return blob;
}
