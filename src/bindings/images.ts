import { toBytes } from "../features/streams/chunks.js";
import type { Description } from "./protocol.js";

/** Whether this is what Images' `output()` gives, whose methods are synchronous. */
export function isImageResult(description: Description): boolean {
  return (
    "methods" in description && ["contentType", "image", "response"].every((name) => description.methods.includes(name))
  );
}

/** That result, made anew from its `response()`. */
export async function imageOf(pending: Promise<Response>): Promise<object> {
  const { body, headers } = await pending;
  const contentType = (): string => headers.get("content-type") as string;
  function image(options?: { encoding?: string }): ReadableStream<Uint8Array> {
    const bytes = body ?? new Blob().stream();
    return options?.encoding === "base64" ? bytes.pipeThrough(base64Encoder()) : bytes;
  }
  function response(options?: { headers?: HeadersInit }): Response {
    const merged = new Headers(options?.headers);
    merged.set("content-type", contentType());
    return new Response(image(), { headers: merged });
  }
  return { contentType, image, response };
}

function base64Encoder(): TransformStream<Uint8Array, Uint8Array> {
  const encode = (binary: string) => toBytes(btoa(binary));
  let rest = "";
  return new TransformStream({
    transform(chunk, controller) {
      for (const byte of chunk) rest += String.fromCharCode(byte);
      // Only whole groups of three bytes go without padding.
      const whole = rest.length - (rest.length % 3);
      if (whole > 0) controller.enqueue(encode(rest.slice(0, whole)));
      rest = rest.slice(whole);
    },
    flush(controller) {
      if (rest) controller.enqueue(encode(rest));
    },
  });
}
