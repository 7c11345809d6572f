/** The header names that travel as a number. A name's index is its id, and id 0 means that the name is spelled out. */
export const COMMON_HEADER_NAMES: readonly string[] = (
  " accept-charset accept-encoding accept-language accept-ranges accept access-control-allow-origin age allow" +
  " authorization cache-control content-disposition content-encoding content-language content-length" +
  " content-location content-range content-type cookie date etag expect expires from host if-match" +
  " if-modified-since if-none-match if-range if-unmodified-since last-modified link location max-forwards" +
  " proxy-authenticate proxy-authorization range referer refresh retry-after server set-cookie" +
  " strict-transport-security transfer-encoding user-agent vary via www-authenticate"
).split(" ");

/** Returns the id of a lower-case name, or 0 if it has none. */
export function commonHeaderId(name: string): number {
  return Math.max(COMMON_HEADER_NAMES.indexOf(name), 0);
}
