import type { FieldDetails, FieldShape, StructShape } from "../shape.js";
import { shapeOf } from "../shape-of.js";

/** A field, as JSON has it. */
export interface JsonField extends FieldDetails {
  readonly type: FieldShape[1];
  readonly offset: number;
  /** What a discriminator calls it. */
  readonly name: string;
  /** The property that holds it, unless it is flattened. */
  readonly property: string;
  /** For a field that is flattened, the layout of what is in it. */
  readonly inner: Layout | undefined;
}

/** How a struct lies in a JSON object. */
export interface Layout {
  readonly shape: StructShape;
  readonly common: readonly JsonField[];
  readonly members: readonly JsonField[];
  /** The property that names the union's member. */
  readonly discriminator: string | undefined;
  /** Every property that it can have, with whether that belongs to one of a union's members. */
  readonly properties: ReadonlyMap<string, boolean>;
}

/** A layout depends on its shape alone. */
const layouts = new WeakMap<StructShape, Layout>();

/** Generic structs get new shapes as they nest, so a cycle cannot be told by meeting one again. */
const MAX_FLATTENING = 64;

export function layoutOf(shape: StructShape, depth = 0): Layout {
  const known = layouts.get(shape);
  if (known) return known;
  const refuse = (fault: string): never => {
    throw new TypeError(`The JSON annotations of ${shape.name} cannot be followed: ${fault}.`);
  };
  if (depth > MAX_FLATTENING) refuse("it is flattened into itself");
  const { name: discriminator, valueName } = shape.discriminator ?? {};

  const fields = shape.fields.map(([key, type, offset, details = {}]): JsonField => {
    const name = details.json ?? key;
    let inner: Layout | undefined;
    if (details.encoding && shapeOf(type)?.kind !== "data") refuse(`${key} has $${details.encoding}, but is not Data`);
    if (details.flatten !== undefined) {
      const target = shapeOf(type);
      if (!target || target.kind !== undefined) return refuse(`${key} has $flatten, but is no struct or group`);
      inner = layoutOf(target, depth + 1);
    }
    return {
      ...details,
      type,
      offset,
      name,
      property: details.which === undefined ? name : (valueName ?? name),
      inner,
    };
  });

  const properties = new Map<string, boolean>();
  const claim = (property: string, isShared: boolean): void => {
    // Members that a discriminator tells apart may have properties in common.
    if (properties.has(property) && !(isShared && properties.get(property))) {
      refuse(`two fields are named "${property}"`);
    }
    properties.set(property, isShared);
  };
  if (discriminator !== undefined) claim(discriminator, false);
  for (const { inner, flatten, property, which } of fields) {
    if (!inner) claim(property, which !== undefined && discriminator !== undefined);
    else for (const each of inner.properties.keys()) claim(flatten + each, which !== undefined);
  }

  const common = fields.filter(({ which }) => which === undefined);
  const members = fields.filter(({ which }) => which !== undefined);
  const layout = { shape, common, members, discriminator, properties };
  layouts.set(shape, layout);
  return layout;
}
