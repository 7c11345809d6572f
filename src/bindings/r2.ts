import { FixedLengthStream, knownLengths } from "../jsrpc/externals/lengths.js";
import { type R2Fields, R2Object, R2ObjectBody } from "../jsrpc/jsvalue/host-types/r2.js";
import type { Channel } from "./api.js";
import type { Step } from "./protocol.js";
import { isUnmeasuredBody, measured, toUpload } from "./upload.js";

/** An object as it travels. Only newer releases of workerd can send the object itself. */
export interface PlainR2Object {
  readonly fields: R2Fields;
  readonly body?: ReadableStream;
}

function objectOf(plain: PlainR2Object | null): R2Object | null {
  if (!plain) return null;
  const { fields, body } = plain;
  if (!body) return new R2Object(fields);
  // With its length, the body can be put straight into a bucket, as in a Worker.
  const length = fields.range ? fields.range.length : fields.size;
  const needsLength = length !== undefined && knownLengths.get(body)?.unreadLength === undefined;
  return new R2ObjectBody(fields, needsLength ? body.pipeThrough(new FixedLengthStream(length)) : body);
}

/** The methods of an R2 bucket that cannot be passed on as they are. */
export function r2Methods(channel: Channel): object {
  const object = async (...steps: Step[]) => objectOf(await channel.run(...steps));

  /** `put` and `uploadPart` both take a name, the bytes and options. */
  async function store<Result>(route: Step[], method: string, [name, value, options]: unknown[]): Promise<Result> {
    const sent = toUpload(isUnmeasuredBody(value) ? await measured(value) : value);
    return await channel.run(...route, [method, [name, sent, options]]);
  }

  function resumeMultipartUpload(key: string, uploadId: string): object {
    const resume: Step = ["resumeMultipartUpload", [key, uploadId]];
    return {
      key,
      uploadId,
      __proto__: {
        uploadPart: (...args: unknown[]) => store([resume], "uploadPart", args),
        complete: (...args: unknown[]) => object(resume, ["complete", args]),
        abort: () => channel.run(resume, ["abort", []]),
      },
    };
  }

  return {
    head: (...args: unknown[]) => object(["head", args]),
    get: (...args: unknown[]) => object(["get", args]),
    put: async (...args: unknown[]) => objectOf(await store([], "put", args)),
    async list(...args: unknown[]) {
      const listing = await channel.run<{ objects: PlainR2Object[] }>(["list", args]);
      return { ...listing, objects: listing.objects.map(objectOf) };
    },
    async createMultipartUpload(...args: unknown[]) {
      const { key, uploadId } = await channel.run<{ key: string; uploadId: string }>(["createMultipartUpload", args]);
      return resumeMultipartUpload(key, uploadId);
    },
    resumeMultipartUpload,
  };
}
