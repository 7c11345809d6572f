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
  const foreign = refuseOrigin(request, origins);
  const refusal = refusalOf(method, (name) => headers.get(name), settings.limits.maxFrameBytes);
  const admitted = foreign ?? refusal ?? (await admit(request, door, settings, check));
  const isRefused = admitted instanceof Response || admitted === refusal;
  if (isRefused) serving.end();
  if (foreign) return foreign;
  const answer = isRefused
    ? admitted
    : await batches.run(body ?? [], (transport) => serving.accept(transport, admitted as Admission));
  const response = toResponse(answer as Response | Refusal | ReadableStream);
  for (const entry of Object.entries(corsHeaders(method, (name) => headers.get(name), origins)))
    response.headers.set(...entry);
  return response;
}

function toResponse(answer: Response | Refusal | ReadableStream): Response {
  if (answer instanceof Response) return answer;
  if ("status" in answer)
    return answer.status === 204 ? new Response(null, { status: 204 }) : refuse(answer.status, answer.text);
  return new Response(answer, { headers: { "content-type": BATCH_TYPE, "cache-control": "no-store, no-transform" } });
}
