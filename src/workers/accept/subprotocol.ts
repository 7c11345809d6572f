/**
 * Has the answer to an upgrade name a subprotocol, without which a client that offered any gives up. It is the first,
 * as under `serve`: by custom a token comes after the protocol's name.
 */
export function withSubprotocol(response: Response, request: Request): Response {
  const first = request.headers.get("sec-websocket-protocol")?.match(/[^\s,]+/);
  if (first) response.headers.set("sec-websocket-protocol", first[0]);
  return response;
}
