import { anyPointer } from "../../capnp/wire/any-pointer.js";
import { structOf, types } from "../../capnp/wire/any-schema.js";
import { enumOf, listOf } from "../../capnp/wire/codecs.js";
import type { AnyCodec } from "../../capnp/wire/shape.js";
import { ROOT_CONSTANT } from "../compiler/root-type.js";
import { type ConstantNode, type StructNode, type StructType, substitute, type Type } from "../typescript/model.js";
import { readRequest } from "../typescript/request.js";
import { outline } from "../typescript/shapes.js";

/** The `rootType` of a request that was compiled with one. */
export function rootTypeOf(request: Uint8Array): Type {
  const [file] = readRequest(request);
  return (file.nodes.find(({ name }) => name === ROOT_CONSTANT) as ConstantNode).type();
}

/** A codec that only describes its type. That is all that JSON needs. */
export function describedCodec(type: Type): AnyCodec {
  return new Codecs().of(type);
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
