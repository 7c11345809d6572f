export default {
  async fetch(_request, env) {
    return new Response(await env.FILES.archive(), { headers: { "content-type": "application/gzip" } });
  },
};
