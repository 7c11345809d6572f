// The main module in workerd: it serves `Service`, and runs a case against `env.SVC` when asked over HTTP.
import { COMPRESSIBLE } from "./helpers.js";
import { runCase } from "./run.js";

export { Service } from "./service.js";

export default {
  async fetch(request, env) {
    const { pathname, search } = new URL(request.url);
    if (pathname === "/encoded")
      return new Response(COMPRESSIBLE, { headers: { "Content-Encoding": search.slice(1) } });
    if (pathname === "/length") {
      return Response.json({ length: request.headers.get("Content-Length"), text: await request.text() });
    }
    try {
      await runCase(env.SVC, await request.json());
      return new Response("passed");
    } catch (error) {
      return new Response(`${error}\n${error?.stack}`, { status: 500 });
    }
  },
};
