import { describe, test } from "vitest";
import { cutAtEach } from "../support/cuts.js";
import { bothProtocols } from "../support/link.js";

const everyByte = (start, end) => Array.from({ length: end - start }, (_, index) => start + index);

describe.each(bothProtocols)("by %s", (_, options) => {
  test.each(["up", "down"] as const)(
    "cut at every byte going %s, no stream ends short, nothing hangs, and each disposer runs once",
    (direction) => cutAtEach(options, direction, everyByte),
  );
});
