import { typeName } from "../../clone/built-ins.js";
import type { Feature } from "../../jsrpc/feature.js";
import { streams } from "../streams/feature.js";
import { signalOwners } from "../streams/signal-values.js";
import { readCompressed } from "./encodings.js";
import { fetcher } from "./fetch.js";
import { sendByHttpService } from "./http-service.js";
import { isNamelessBlob, writeBlob } from "./values/blob.js";
import { readHttpValue, writeHttpValue } from "./values/codec.js";

/** A binding's `fetch()`, and Headers, Requests, Responses and Blobs as values. It brings `streams`. */
export const http: Feature = {
  name: "http",
  needs: [streams],
  extend: (next) => ({
    writeValue: (value, out) => writeHttpValue(value, out) || next.writeValue(value, out),
    readValue: (tag, input) => readHttpValue(tag, input) ?? next.readValue(tag, input),
    writeExternal(value, out, sending) {
      if (typeName(value) === "Request") signalOwners.set((value as Request).signal, value);
      if (!isNamelessBlob(value)) return next.writeExternal(value, out, sending);
      writeBlob(value, out, sending);
      return true;
    },
    readExternal: (tag, receiving) => readCompressed(tag, receiving) ?? next.readExternal(tag, receiving),
    membersOf: (destination, options) => ({
      ...next.membersOf(destination, options),
      fetch: fetcher(sendByHttpService(destination), destination.link, options),
    }),
  }),
};
