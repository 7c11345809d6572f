import { builtin } from "./builtins.js";

// jsdom hides these globals, and Node still has them in a module.
const web = (globalThis.ReadableStream ? globalThis : (builtin("stream/web") ?? globalThis)) as typeof globalThis;

export const ReadableStream: typeof globalThis.ReadableStream = web.ReadableStream;
export const WritableStream: typeof globalThis.WritableStream = web.WritableStream;
export const TransformStream: typeof globalThis.TransformStream = web.TransformStream;
/** The `type` of a stream whose readers may bring their own buffers, where the runtime supports that. */
export const BYTES = web.ReadableByteStreamController ? "bytes" : undefined;

// biome-ignore-start lint/suspicious/noExplicitAny: these stand for the globals, and have their defaults.
export type ReadableStream<Chunk = any> = globalThis.ReadableStream<Chunk>;
export type WritableStream<Chunk = any> = globalThis.WritableStream<Chunk>;
export type TransformStream<Input = any, Output = any> = globalThis.TransformStream<Input, Output>;
// biome-ignore-end lint/suspicious/noExplicitAny: see above.

/** Ends a byte stream. A reader that brought its own buffer would otherwise go on waiting. */
export function closeBytes(controller: ReadableStreamDefaultController | ReadableByteStreamController): void {
  controller.close();
  (controller as Partial<ReadableByteStreamController>).byobRequest?.respond(0);
}

export function isStream(value: object): value is ReadableStream | WritableStream {
  return value instanceof ReadableStream || value instanceof WritableStream;
}
