/** `new Request()`, whose own errors quote a URL that it refuses, with the password and the query. */
export function newRequest(input: string | URL | Request, init?: RequestInit): Request {
  try {
    return new Request(input, init);
  } catch (thrown) {
    if (!/URL/.test(String(thrown))) throw thrown;
    throw new TypeError("A request needs a whole URL, such as https://host/path, without a user name or password.");
  }
}
