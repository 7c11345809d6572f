import type { ConnectionOptions, TlsOptions } from "node:tls";

/** OpenSSL would skip such a `ca` without a word, and say "no start line" of the others. */
function checkPem(tls: { readonly ca?: unknown; readonly cert?: unknown; readonly key?: unknown }): void {
  for (const name of ["ca", "cert", "key"] as const) {
    if ([tls[name]].flat().some((pem) => typeof pem === "string" && pem !== "" && !pem.includes("-----BEGIN "))) {
      throw new TypeError(`tls.${name} takes PEM text, not the name of a file. Pass what readFileSync() gives.`);
    }
  }
}

/** Checks the `tls` option of whatever dials. Undefined for no TLS. */
export function clientTls(tls: boolean | ConnectionOptions = false): ConnectionOptions | undefined {
  if (typeof tls === "boolean") return tls ? {} : undefined;
  if (typeof tls !== "object" || tls === null) {
    throw new TypeError("tls must be true, or the options of Node's tls.connect().");
  }
  checkPem(tls);
  return tls;
}

/** Checks the `tls` option of whatever listens. */
export function checkServerTls(tls: TlsOptions): void {
  if (!(tls?.cert && tls.key) && !tls?.pfx && !tls?.SNICallback && !tls?.pskCallback) {
    throw new TypeError("tls takes the options of Node's tls.createServer(), with at least cert and key.");
  }
  checkPem(tls);
}
