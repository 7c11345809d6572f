import { builtin } from "./builtins.js";

interface NodeBuffer {
  isBuffer(value: unknown): boolean;
  from(buffer: ArrayBufferLike, offset: number, length: number): { toString(encoding: string): string };
}

/** Present in Node, Bun and Deno, where it is the only native decoder of true Latin-1 and of unchecked UTF-16. */
export const nodeBuffer = (globalThis as { Buffer?: NodeBuffer }).Buffer;

// jsdom hides these globals.
const codecs = (globalThis.TextEncoder ? globalThis : (builtin("util") ?? globalThis)) as typeof globalThis;

export const utf8Encoder: TextEncoder = new codecs.TextEncoder();
export const utf8Decoder: TextDecoder = new codecs.TextDecoder("utf-8", { ignoreBOM: true });
