import { current, oldestFlags, releases } from "../support/releases.js";
import { nodeEnd } from "./node-end.js";
import { describePairing, over } from "./pairing.js";
import { workerdEnd } from "./workerd-end.js";

for (const release of releases) {
  const node = nodeEnd(release.sends === "ExternalPusher");
  describePairing(`workerd → Node (${release.name})`, over(workerdEnd(release), node));
}

describePairing(
  "workerd → Node (current, old flags)",
  over(workerdEnd(current, oldestFlags), nodeEnd(true, oldestFlags)),
);
