import type { Feature } from "../../jsrpc/feature.js";
import { resolveTypes } from "../../options/value-types.js";
import { Registry } from "./registry.js";

/** Values of the application's own types, as the `types` option lists them. */
export const valueTypes: Feature = {
  name: "valueTypes",
  extend: (_next, _settings, { types }) => ({ types: new Registry(resolveTypes(types)) }),
};
