import { knownLengths } from "../features/streams/lengths.js";
import { type R2Fields, R2Object, R2ObjectBody } from "../features/worker-values/r2.js";
import { asOptions, type Channel, withKey } from "./api.js";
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
  const object = new R2ObjectBody(fields, body);
  // With its length, the body can be put straight into a bucket, as in a Worker.
  const length = fields.range ? fields.range.length : fields.size;
  if (knownLengths.get(body)?.unreadLength !== undefined) return object;
  knownLengths.set(body, {
    get unreadLength() {
      return object.bodyUsed ? undefined : length;
    },
  });
  return object;
}

/** The methods of an R2 bucket that cannot be passed on as they are. */
export function r2Methods(channel: Channel): object {
  const object = async (...steps: Step[]) => objectOf(await channel.run(...steps));

  /** `put` and `uploadPart` both take a name, the bytes and options. */
  async function store<Result>(route: Step[], method: string, args: unknown[]): Promise<Result> {
    const sent = withKey(args);
    const value = args[1];
    if (value) sent[1] = toUpload(isUnmeasuredBody(value) ? await measured(value) : value);
    return await channel.run(...route, [method, sent]);
  }

  function resumeMultipartUpload(key: string, uploadId: string): object {
    const resume: Step = ["resumeMultipartUpload", withKey([key, uploadId])];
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
    head: async (...args: unknown[]) => await object(["head", withKey(args)]),
    get: async (...args: unknown[]) => await object(["get", withKey(args)]),
    delete: async (...args: unknown[]) => await channel.run(["delete", withKey(args)]),
    put: async (...args: unknown[]) => objectOf(await store([], "put", args)),
    async list(...args: unknown[]) {
      const listing = await channel.run<{ objects: PlainR2Object[] }>(["list", args.map(asOptions)]);
      return { ...listing, objects: listing.objects.map(objectOf) };
    },
    async createMultipartUpload(...args: unknown[]) {
      const create: Step = ["createMultipartUpload", withKey(args)];
      const { key, uploadId } = await channel.run<{ key: string; uploadId: string }>(create);
      return resumeMultipartUpload(key, uploadId);
    },
    resumeMultipartUpload,
  };
}
