import { withoutSecrets } from "../../platform/urls.js";
import { PROTOCOL_NAMES, PROTOCOLS, type Protocol } from "../network/protocols.js";
import { Scene } from "../network/scene.js";
import type { Observation } from "../portable/program.js";
import { programOf, send } from "../programs/steps.js";
import { play } from "./node-suite.js";

/** What this library adds to a call's error when the peer's reply is that of one without the protocol. */
const REFUSAL = /The peer (has|may have) no (ExternalPusher|StreamSink)/;

const refusedFirstCall = ({ outcomes, stopped }: Observation): boolean =>
  !stopped && "error" in outcomes["1"] && REFUSAL.test(outcomes["1"].error);

/**
 * Finds out which stream protocols the server at `address` has. It lacks one if it refuses a stream and goes on
 * serving. Any other trouble is for the cases to report.
 *
 * @throws If no fixture answers there.
 */
export async function detectProtocols(
  address: string,
  timeoutMs: number,
): Promise<{ protocols: Protocol[]; finding: string }> {
  const shown = withoutSecrets(address);
  const scene = new Scene(timeoutMs);
  const { failure: contact, observation } = await play(programOf(send("b", "plain")), address, "pusher", scene);
  if (contact && !scene.answered) throw new Error(`No RPC server answers at ${shown}. ${contact.message}`);
  // The protocol has no code for a missing method: only the peer's words tell.
  if (contact?.kind === "error" && !observation.outcomes["1"] && /implement/.test(contact.message)) {
    throw new Error(`The server at ${shown} does not host the conformance fixture. ${contact.message}`);
  }
  const probe = programOf(send("b", "stream"));
  const probed = await Promise.all(PROTOCOLS.map((protocol) => play(probe, address, protocol, new Scene(timeoutMs))));
  const taken = PROTOCOLS.filter((_, index) => !refusedFirstCall(probed[index].observation));
  if (taken.length === 0)
    return { protocols: [...PROTOCOLS], finding: "refuses streams by either protocol, so both are tested" };
  const refused = PROTOCOLS.filter((protocol) => !taken.includes(protocol));
  const lack = refused.map((protocol) => `, and refuses ${PROTOCOL_NAMES[protocol]}, which is not tested`).join("");
  return {
    protocols: taken,
    finding: `takes streams by ${taken.map((each) => PROTOCOL_NAMES[each]).join(" and ")}${lack}`,
  };
}
