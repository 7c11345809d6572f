/** An address as an error may quote it: without a password or a query, also where it is mistyped and does not parse. */
export function withoutSecrets(address: string): string {
  if (!/[?#@]/.test(address) || /^unix(-abstract)?:/.test(address)) return address;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url && /^(http|ws)s?:$/.test(url.protocol)) return `${url.origin}${url.pathname}`;
  const scheme = /^\w+:\/\//.exec(address)?.[0] ?? "";
  // A password may hold a "?", and a query an "@". Then it is unknown which is which, and nothing is left.
  const start = Math.max(scheme.length, address.lastIndexOf("@") + 1);
  return scheme + address.slice(start, address.search(/[?#]|$/));
}
