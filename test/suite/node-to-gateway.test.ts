import { throughEnv, throughGateway } from "./gateway-end.js";
import { describePairing } from "./pairing.js";

describePairing("Node → gateway → native service", throughGateway("binding"));
describePairing("Node → gateway → Durable Object", throughGateway("object-stub"), { systemOnly: true });
describePairing("Node → acceptRpc of a class", throughGateway("class"), { systemOnly: true });
describePairing("Node → acceptRpc in a Durable Object", throughGateway("object"), { systemOnly: true });
describePairing("Node → env → native service", throughEnv("binding"), { systemOnly: true });
describePairing("Node → env → Durable Object", throughEnv("object-stub"), { systemOnly: true });
