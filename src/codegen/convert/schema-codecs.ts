import { anyPointer } from "../../capnp/wire/any-pointer.js";
import { enumOf, listOf, structOf, types } from "../../capnp/wire/codecs.js";
import type { AnyCodec } from "../../capnp/wire/shape.js";
import { suggest } from "../diagnostics/diagnostics.js";
import { ANY_POINTER, type StructNode, type StructType, substitute, type Type } from "../typescript/model.js";
import { readRequest } from "../typescript/request.js";
import { outline } from "../typescript/shapes.js";

/** A codec for the struct `name`, such as `Outer.Inner`, that only describes it. That is all that JSON needs. */
export function describedStruct(request: Uint8Array, name: string): AnyCodec {
  const [file] = readRequest(request);
  const structs = new Map<string, StructNode>();
  for (const node of file.nodes) {
    if (node.kind === "struct" && !node.isGroup) structs.set(node.name.replaceAll("_", "."), node);
  }
  const node = structs.get(name);
  if (node) return new Codecs().of({ kind: "struct", node, arguments: node.parameters.map(() => ANY_POINTER) });
  const names = [...structs.keys()];
  const remedy = suggest(name, names) || `; it has ${names.slice(0, 20).join(", ") || "none"}`;
  throw new Error(`${file.name} has no struct '${name}'${remedy}`);
}

class Codecs {
  readonly #plain = new Map<StructNode, AnyCodec>();

  of(type: Type): AnyCodec {
    switch (type.kind) {
      case "struct":
        return this.#plain.get(type.node) ?? this.#struct(type);
      case "list":
        return listOf(this.of(type.element));
      case "enum":
        return enumOf(type.node.enumerants.map(({ name, json }) => json.name ?? name));
      case "interface":
      case "capability":
      case "anyPointer":
      case "parameter":
        return anyPointer;
      default:
        return types[type.kind];
    }
  }

  #struct({ node, arguments: bound }: StructType): AnyCodec {
    const refer = (type: Type) => this.of(substitute(type, node.parameters, bound));
    const codec = structOf(node.dataWords, node.pointerCount, unused, unused, 0, () => outline(node, refer));
    if (bound.length === 0) this.#plain.set(node, codec);
    return codec;
  }
}

function unused(): never {
  throw new TypeError("This codec only describes its struct.");
}
