/**
 * The cases whose streams, signals and the like only add strain to what they are about. A library that lacks those
 * runs them with plain calls instead, where it would skip any other case.
 */
export const INCIDENTAL_PAYLOADS: readonly string[] = [
  "promises/held",
  "promises/across-resolution",
  "promises/then-stub",
  "promises/path",
  "promises/chain",
  "duplicates/alternating",
  "duplicates/made-later",
  "duplicates/outlives-original",
  "loopback/path",
  "loopback/callee",
  "three-parties/to-the-host",
  "three-parties/through-a-proxy",
  "three-parties/slow-route",
  "disposal/of-a-promise",
  "disposal/of-another",
  "cancellation/abandoned-promise",
  "blocked/running-call",
];
