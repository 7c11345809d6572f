/** The application's end of a stream that is being sent. */
export type Source = Pick<ReadableStreamDefaultReader<unknown>, "read" | "cancel">;
export type Destination = Pick<WritableStreamDefaultWriter<Uint8Array>, "write" | "close" | "abort">;

/** As much of a web stream as it takes to send one. */
export interface SendableReadable {
  readonly locked: boolean;
  getReader(): Source;
}

export interface SendableWritable {
  readonly locked: boolean;
  getWriter(): Destination;
}
