import { oldestFlags } from "../support/releases.js";
import { inProcess, nodeEnd } from "./node-end.js";
import { pageEnd } from "./page-end.js";
import { describePairing, over } from "./pairing.js";
import { behindLine } from "./slow-line.js";

describePairing("Node → Node (gate on)", over(nodeEnd(true), nodeEnd(true)));
describePairing("Node → Node (gate off)", over(nodeEnd(false), nodeEnd(false)));
describePairing("Node → Node (gate on → off, new flags → old)", over(nodeEnd(true), nodeEnd(false, oldestFlags)), {
  systemOnly: true,
});
describePairing("Node → Node (gate off → on, old flags → new)", over(nodeEnd(false, oldestFlags), nodeEnd(true)), {
  systemOnly: true,
});
describePairing("Node → Node (gate on, old flags)", over(nodeEnd(true, oldestFlags), nodeEnd(true, oldestFlags)), {
  systemOnly: true,
});
describePairing("Node → Node (bind)", inProcess(true));
describePairing("capnp-jsrpc/client with every feature → Node", over(pageEnd, nodeEnd(true)), { systemOnly: true });
describePairing("Node → a slow line → Node", over(behindLine(nodeEnd(true)), nodeEnd(true)), { systemOnly: true });
