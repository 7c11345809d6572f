import { CASES } from "./cases/named-cases.js";
import { OWN_CASES, SMALL_CASES } from "./cases/own-cases.js";
import { WIRE_CASES } from "./cases/wire-cases.js";
import { PROTOCOLS } from "./network/protocols.js";
import { ADAPTER_SUITE } from "./suites/adapter-suite.js";
import { RANDOM_CONTROLS, RANDOM_PROMISES } from "./suites/simulated-suite.js";
import { RANDOM_PROGRAMS } from "./suites/suite.js";

/** Every case, by name. */
export const CATALOGUE: readonly { name: string; description: string }[] = [
  ...CASES,
  ...WIRE_CASES,
  ...OWN_CASES,
  ...SMALL_CASES,
  RANDOM_PROGRAMS,
  RANDOM_CONTROLS,
  RANDOM_PROMISES,
];

const SUITES = [
  "simulated",
  "node-to-node",
  "node-to-server",
  "node-to-workerd",
  "workerd-to-node",
  "workerd-to-workerd",
]
  .flatMap((ends) => PROTOCOLS.map((protocol) => `${ends}-${protocol}`))
  .concat(ADAPTER_SUITE);

/** Whether a case of a suite is meant. */
export type Selector = (suite: string, name: string) => boolean;

/** Whether `text` is `pattern`, in which `*` stands for anything. */
function fits(pattern: string, text: string): boolean {
  const [head, ...pieces] = pattern.split("*");
  const tail = pieces.pop();
  if (tail === undefined) return text === head;
  if (!text.startsWith(head)) return false;
  let at = head.length;
  for (const piece of pieces) {
    const found = text.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return text.slice(at).endsWith(tail);
}

const whole =
  (pattern: string): Selector =>
  (suite, name) =>
    fits(pattern, name) || fits(pattern, `${suite}/${name}`);

/** Whether the selector means this case in some suite. */
export const inAnySuite = (selector: Selector, name: string): boolean => SUITES.some((suite) => selector(suite, name));
const namesACase = (selector: Selector): boolean => CATALOGUE.some(({ name }) => inAnySuite(selector, name));

/** The exact name of a case selects that case. Any other pattern selects those whose `suite/name` contains it. */
export function filterBy(patterns: readonly string[]): Selector {
  const selectors = patterns.map((pattern) => {
    const selector = whole(!pattern.includes("*") && namesACase(whole(pattern)) ? pattern : `*${pattern}*`);
    if (!namesACase(selector)) throw new Error(`No case matches the filter "${pattern}". --list shows their names.`);
    return selector;
  });
  return (suite, name) => selectors.length === 0 || selectors.some((selector) => selector(suite, name));
}

/** A pattern here is a whole `name` or `suite/name`, so that it excuses no more than was meant. */
export function knownFailingBy(patterns: readonly string[]): Selector {
  const selectors = patterns.map((pattern) => {
    if (!namesACase(whole(pattern)))
      throw new Error(`The known failure "${pattern}" names no case. --list shows their names.`);
    return whole(pattern);
  });
  return (suite, name) => selectors.some((selector) => selector(suite, name));
}
