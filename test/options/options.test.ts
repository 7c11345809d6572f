import { bind } from "capnp-jsrpc";
import { afterEach, expect, test, vi } from "vitest";
import { resolveGates } from "../../src/options/autogates.js";
import { resolveCompatibility } from "../../src/options/compatibility.js";

const GATE = "rpc-use-external-pusher";
afterEach(() => vi.unstubAllEnvs());

test.each([
  ["", true],
  [GATE, true],
  [`${GATE}=false`, false],
  [` workerd-autogate-${GATE} = OFF, `, false],
  [`${GATE}=0`, false],
  [`-${GATE}`, false],
  [`${GATE}=0 ${GATE}=1`, true],
])("JSRPC_AUTOGATES=%j sets the gate to %s", (text, value) => {
  vi.stubEnv("JSRPC_AUTOGATES", text);
  expect(resolveGates()[GATE]).toBe(value);
});

test("the option wins over the variable, with or without the prefix", () => {
  vi.stubEnv("JSRPC_AUTOGATES", `${GATE}=false`);
  expect(resolveGates({ [GATE]: true })[GATE]).toBe(true);
  expect(resolveGates({ [`workerd-autogate-${GATE}`]: true })[GATE]).toBe(true);
});

test.each([
  ["typo", /"typo" in JSRPC_AUTOGATES. The gates are: rpc-use/],
  [`${GATE}=maybe`, /must be true or false/],
])("JSRPC_AUTOGATES=%j is refused", (text, message) => {
  vi.stubEnv("JSRPC_AUTOGATES", text);
  expect(() => bind({})).toThrow(message);
});

test.each([
  [undefined, [], true, true],
  ["2026-01-19", [], false, false],
  ["2026-01-20", [], true, false],
  ["2026-04-20", [], true, false],
  ["2026-04-21", [], true, true],
  ["2025-01-01", ["rpc_params_dup_stubs", "enhanced_error_serialization"], true, true],
  [undefined, ["rpc_params_transfer_stubs", "legacy_error_serialization", "enable_abortsignal_rpc"], false, false],
])(
  "the date %s with %j duplicates stubs: %s, and enhances errors: %s",
  (date, flags, dupParamStubs, enhancedErrors) => {
    expect(resolveCompatibility(date, flags)).toMatchObject({ dupParamStubs, enhancedErrors });
  },
);

test.each([
  [{ autogate: {} }, /Unknown option "autogate".*autogates, compatibilityDate/],
  [{ autogates: { other: true } }, /"other".*The gates are: rpc-use-external-pusher/],
  [{ autogates: [GATE] }, /must be an object/],
  [{ autogates: { [GATE]: "false" } }, /true or false/],
  [{ compatibilityFlags: ["nodejs_compat"] }, /"nodejs_compat".*rpc_params_dup_stubs/],
  [{ compatibilityFlags: ["rpc_params_dup_stubs", "rpc_params_transfer_stubs"] }, /contradict/],
  [{ compatibilityDate: "2026-02-30" }, /must be a date/],
  [{ compatibilityDate: "1/2/2026" }, /must be a date/],
  [{ limits: { maxSize: 1 } }, /"maxSize".*maxValueBytes/],
  [{ limits: { maxValueBytes: 0 } }, /above zero/],
  [{ capnpConnectHost: "a\r\nb" }, /printable ASCII/],
  [{ onWarning: true }, /must be a function/],
])("the options %j are refused with the remedy", (options, message) => {
  expect(() => bind({}, options)).toThrow(message);
});
