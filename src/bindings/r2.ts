import { knownLengths } from "../features/streams/lengths.js";
import { type R2Fields, R2Object, R2ObjectBody } from "../features/worker-values/r2.js";
import type { Channel } from "./api.js";
import { asOptions, withKey } from "./arguments.js";
import type { Step } from "./protocol.js";
import { store } from "./upload.js";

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

  function resumeMultipartUpload(key: string, uploadId: string): object {
    const resume: Step = ["resumeMultipartUpload", withKey([key, uploadId])];
    return {
      key,
      uploadId,
      __proto__: {
        uploadPart: (...args: unknown[]) => store(channel, [resume], "uploadPart", args),
        complete: async (...args: unknown[]) =>
          await object(resume, [
            "complete",
            args.map((parts) => (Array.isArray(parts) ? parts.map(asOptions) : parts)),
          ]),
        abort: () => channel.run(resume, ["abort", []]),
      },
    };
  }

  return {
    head: async (...args: unknown[]) => await object(["head", withKey(args)]),
    get: async (...args: unknown[]) => await object(["get", withKey(args)]),
    delete: async (...args: unknown[]) => await channel.run(["delete", withKey(args)]),
    put: async (...args: unknown[]) => objectOf(await store(channel, [], "put", args)),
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
