import type { Refusal } from "../../features/batches/door.js";
import { corsHeaders, refusalOf } from "../../features/batches/door.js";
import type { Batches } from "../../features/batches/serve.js";
import { BATCH_TYPE } from "../../features/batches/wire.js";
import type { Admission } from "../../jsrpc/service/admission.js";
import type { Serving } from "./serving.js";
import { admit, type Door, refuse, refuseOrigin } from "./upgrade.js";

/** Answers a request that is no upgrade, for `acceptRpc` with `batches`. It sees to the end of `serving`. */
export async function acceptBatch(
  request: Request,
  batches: Batches,
  serving: Serving,
  door: Door & { readonly env: unknown },
  check: (admission: Admission) => void,
): Promise<Response> {
  const { method, headers, body } = request;
  const { origins = [] } = door;
  const { settings } = serving;
  const header = (name: string): string | null => headers.get(name);
  const foreign = refuseOrigin(request, origins);
  if (foreign) {
    serving.end();
    return foreign;
  }
  const answer = (outcome: Response | Refusal | ReadableStream): Response => {
    const response = toResponse(outcome);
    for (const entry of Object.entries(corsHeaders(method, header, origins))) response.headers.set(...entry);
    return response;
  };
  const turnAway = (refusal: Response | Refusal): Response => {
    serving.end();
    return answer(refusal);
  };
  const refusal = refusalOf(method, header, settings.limits.maxFrameBytes);
  if (refusal) return turnAway(refusal);
  const admitted = await admit(request, door, settings, check);
  if (admitted instanceof Response) return turnAway(admitted);
  return answer(await batches.run(body ?? [], (transport) => serving.accept(transport, admitted)));
}

function toResponse(answer: Response | Refusal | ReadableStream): Response {
  if (answer instanceof Response) return answer;
  if ("status" in answer)
    return answer.status === 204 ? new Response(null, { status: 204 }) : refuse(answer.status, answer.text);
  return new Response(answer, { headers: { "content-type": BATCH_TYPE, "cache-control": "no-store, no-transform" } });
}
