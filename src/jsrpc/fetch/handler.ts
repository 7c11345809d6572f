import { ignore } from "../../capnp/capability/capability.js";
import { defineOwn, typeName } from "../../clone/built-ins.js";
import { runApplication } from "../../platform/env.js";
import type { ExecutionContext } from "../session/entrypoint.js";
import { executionContext, type Hosted } from "../session/hosted.js";
import type { HttpExchange } from "./exchange.js";
import { fromResponse, type Inbound, type Outbound, type RequestHead, type ResponseHead } from "./message.js";

type Handler = { fetch?: (request: Request, env?: unknown, ctx?: ExecutionContext) => Response | Promise<Response> };

export class NoFetchHandler extends TypeError {
  constructor() {
    super("This service has no fetch() handler.");
  }
}

/** Throws for a request that the standard class cannot hold. */
export function toRequest({ url, method, headers, cf, body }: RequestHead & Inbound, exchange: HttpExchange): Request {
  const controller = new AbortController();
  const bodiless = method === "GET" || method === "HEAD";
  if (bodiless) body?.cancel().catch(ignore);
  const init = { method, headers, body: bodiless ? null : body, duplex: "half", signal: controller.signal };
  const request = new Request(url, { ...init, redirect: "manual" });
  if (cf !== undefined) defineOwn(request, "cf", cf, false);
  // Naming the Request keeps it alive, without which its signal would stop following ours.
  exchange.onAbort((reason) => request.signal.aborted || controller.abort(reason));
  return request;
}

/** Starts the entrypoint's `fetch` before it returns, which keeps it in order with calls. */
export async function runFetchHandler(hosted: Hosted, request: Request): Promise<ResponseHead & Outbound> {
  const { entrypoint, env, ambientEnv } = hosted;
  const run = async (): Promise<ResponseHead & Outbound> => {
    const ctx = executionContext(hosted);
    const isClass = typeof entrypoint === "function";
    const handler: Handler = isClass ? Reflect.construct(entrypoint, [ctx, env]) : entrypoint;
    if (typeof handler.fetch !== "function") throw new NoFetchHandler();
    const response = await (isClass ? handler.fetch(request) : handler.fetch(request, env, ctx));
    if (typeName(Object(response)) !== "Response" || response.status < 200) {
      throw new TypeError("A fetch() handler must return a Response with a status of 200 or more.");
    }
    return fromResponse(response, request.method);
  };
  return runApplication(ambientEnv, run);
}
