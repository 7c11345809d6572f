/** OpenSSL would skip such a `ca` without a word, and say "no start line" of the others. */
export function checkPem(tls: { readonly ca?: unknown; readonly cert?: unknown; readonly key?: unknown }): void {
  for (const name of ["ca", "cert", "key"] as const) {
    if ([tls[name]].flat().some((pem) => typeof pem === "string" && pem !== "" && !pem.includes("-----BEGIN "))) {
      throw new TypeError(`tls.${name} takes PEM text, not the name of a file. Pass what readFileSync() gives.`);
    }
  }
}
