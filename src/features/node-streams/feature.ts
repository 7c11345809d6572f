import type { Feature } from "../../jsrpc/feature.js";
import { streams } from "../streams/feature.js";
import { abandonStream, writeReadable, writeWritable } from "../streams/stream-values.js";
import { asReadable, asWritable, isNodeReadable, isNodeWritable } from "./adapters.js";

/** Node's own Readable and Writable in arguments and results, which arrive as web streams. */
export const nodeStreams: Feature = {
  name: "nodeStreams",
  needs: [streams],
  extend: (next) => ({
    writeExternal(value, out, sending) {
      const { handsOver } = sending.stubs;
      if (isNodeReadable(value)) return sending.add(value, writeReadable(asReadable(value), out, handsOver));
      if (isNodeWritable(value)) return sending.add(value, writeWritable(asWritable(value), out, handsOver));
      return next.writeExternal(value, out, sending);
    },
    abandonExternal(value, stubs) {
      if (!isNodeReadable(value) && !isNodeWritable(value)) return next.abandonExternal(value, stubs);
      if (stubs.handsOver) abandonStream(isNodeReadable(value) ? asReadable(value) : asWritable(value));
      return true;
    },
  }),
};
