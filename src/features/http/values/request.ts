import { defineOwn } from "../../../clone/built-ins.js";
import type { Deserializer } from "../../../clone/deserializer.js";
import { dataCloneError } from "../../../clone/errors.js";
import type { Serializer } from "../../../clone/serializer.js";
import { HostTag } from "../../../jsrpc/jsvalue/tags.js";
import { checkBody, checkInit, copyOptions, type Init, keepOptions, readInit, unreadBody } from "./body.js";
import { newRequest } from "./new-request.js";

const WORKER_OPTIONS = ["cf", "encodeResponseBody"];

/** Holds the signal that each received Request follows, for as long as the Request lives. */
const receivedSignals = new WeakMap<Request, unknown>();
/** Holds the received Requests that follow each signal for as long as it can fire: a collected one stops following. */
const followers = new WeakMap<object, Request[]>();

/**
 * workerd sends a signal only if the Request was given one, and a Worker without `enable_abortsignal_rpc` cannot pass
 * on a Request that has one. Every standard Request has a signal, so look for a sign that this one can fire: undici
 * keeps a controller on a Request exactly when it follows another signal.
 */
function followsSignal(request: Request): boolean {
  return (
    request.signal.aborted ||
    receivedSignals.has(request) ||
    Object.getOwnPropertySymbols(request).some((key) => key.description === "abortController")
  );
}

export function writeRequest(request: Request, out: Serializer): void {
  const { method, redirect, cache } = request;
  const body = unreadBody(request, "Request");
  if (body === undefined && method !== "GET" && method !== "HEAD") {
    throw dataCloneError("This runtime does not expose the body of a Request. Send the body separately.");
  }
  const init: Init = {};
  if (method !== "GET") init.method = method;
  init.headers = request.headers;
  init.body = body ?? null;
  if (redirect !== "follow") init.redirect = redirect;
  copyOptions(request, init, WORKER_OPTIONS);
  if (cache && cache !== "default") init.cache = cache;
  if (followsSignal(request)) init.signal = request.signal;
  out.beginHostObject(HostTag.request);
  out.writeHostString(request.url);
  out.writeEnvelope(init);
}

export function readRequest(input: Deserializer): Request {
  const url = input.readHostString();
  const init = readInit(input);
  const options = checkInit(init, ["method", "redirect", "cache", "encodeResponseBody"]);
  const { signal } = init;
  const request = newRequest(url, { ...options, body: checkBody(init.body), signal, duplex: "half" } as RequestInit);
  if (signal) {
    // The Request's own would only follow it, and would have listeners that nothing guards.
    if (request.signal !== signal) defineOwn(request, "signal", signal, false);
    receivedSignals.set(request, signal);
    if (!followers.get(signal)?.push(request)) followers.set(signal, [request]);
  }
  return keepOptions(request, init, WORKER_OPTIONS);
}
