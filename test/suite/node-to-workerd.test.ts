import { current, oldestFlags, releases } from "../support/releases.js";
import { nodeEnd } from "./node-end.js";
import { describePairing, over } from "./pairing.js";
import { behindLine } from "./slow-line.js";
import { workerdEnd } from "./workerd-end.js";

for (const release of releases) {
  const node = nodeEnd(release.sends === "ExternalPusher");
  describePairing(`Node → workerd (${release.name})`, over(node, workerdEnd(release)));
}

describePairing(
  "Node → workerd (current, old flags)",
  over(nodeEnd(true, oldestFlags), workerdEnd(current, oldestFlags)),
);

describePairing("Node → a slow line → workerd", over(behindLine(nodeEnd(true)), workerdEnd(current)), {
  systemOnly: true,
});
