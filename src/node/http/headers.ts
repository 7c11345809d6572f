import { validateHeaderValue } from "node:http";
import { lasting } from "../../capnp/capability/error.js";
import { isThenable } from "../../capnp/capability/server.js";
import { FRAMING_HEADER, type HeaderList } from "../../features/http/message.js";
import { NO_ENV, runApplication } from "../../platform/env.js";

type Given = Readonly<Record<string, string>> | Headers | undefined;

/** The `headers` option of `connect`. */
export type HeadersOption = Given | (() => Given | Promise<Given>);

/** Headers that have been checked, or what gives such for each dial. */
export type HeaderSource = HeaderList | (() => Promise<HeaderList>);

export function headerSource(option: HeadersOption, forWebSocket: boolean): HeaderSource {
  if (typeof option !== "function") return check(option, forWebSocket);
  return async () => {
    // The function may make calls of its own, so it must not start in the middle of the call that dials.
    await undefined;
    return check(await runApplication(NO_ENV, option), forWebSocket);
  };
}

function check(given: Given, forWebSocket: boolean): HeaderList {
  const fault = (text: string): Error => lasting(new TypeError(`headers ${text}.`));
  // It would pass for an object without any.
  if (isThenable(given)) throw fault("cannot be a promise. Await it, or give a function that returns it");
  let headers: HeaderList;
  try {
    headers = [...new Headers(given)];
    for (const [name, value] of headers) validateHeaderValue(name, value);
  } catch {
    // The cause would quote the value, which may be a secret.
    throw fault("must map valid header names to Latin-1 text without line breaks or control codes");
  }
  const own = headers.find(
    ([name]) => FRAMING_HEADER.test(name) || (forWebSocket && name.startsWith("sec-websocket-")),
  );
  if (own) throw fault(`cannot set ${own[0]}, which belongs to the connection`);
  return headers;
}
