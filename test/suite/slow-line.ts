import { openLine } from "../support/line.js";
import type { End } from "./pairing.js";

/** The same caller, behind a line with a delay that passes its bytes on in small pieces. */
export function behindLine(caller: End): End {
  return {
    ...caller,
    async connect(scope, address) {
      const line = await openLine(address, { rate: 40e6, delayMs: 2 });
      scope.onStop(line.close);
      return caller.connect(scope, line.address);
    },
  };
}
