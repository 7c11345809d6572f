import { List, ListElementSize, Message, Pointer, Struct, utils } from "capnp-es";
import { CodeGeneratorRequest, Value } from "capnp-es/capnp/schema";

/** The bytes and the pointers under a pointer, free of where they lie in the message. */
function pointerTree(pointer: Pointer): unknown {
  if (utils.isNull(pointer)) return null;
  const { segment, byteOffset } = utils.getContent(pointer);
  const sections = (start: number, bytes: number, pointers: number) => [
    Buffer.from(segment.buffer, start, bytes).toString("hex"),
    ...Array.from({ length: pointers }, (_, index) => pointerTree(new Pointer(segment, start + bytes + index * 8))),
  ];
  if (utils.getTargetPointerType(pointer) === 0) {
    const { dataByteLength, pointerLength } = utils.getTargetStructSize(pointer);
    return { struct: sections(byteOffset, dataByteLength, pointerLength) };
  }
  const length = utils.getTargetListLength(pointer);
  const elementSize = utils.getTargetListElementSize(pointer);
  if (elementSize === ListElementSize.POINTER) return { pointers: sections(byteOffset, 0, length).slice(1) };
  if (elementSize !== ListElementSize.COMPOSITE) {
    const bits = [0, 1, 8, 16, 32, 64][elementSize];
    return { bits, length, hex: sections(byteOffset, Math.ceil((bits * length) / 8), 0)[0] };
  }
  const { dataByteLength, pointerLength } = utils.getTargetCompositeListSize(pointer);
  const stride = dataByteLength + pointerLength * 8;
  return {
    structs: Array.from({ length }, (_, at) => sections(byteOffset + at * stride, dataByteLength, pointerLength)),
  };
}

// biome-ignore lint/suspicious/noExplicitAny: it mirrors whichever capnp-es class it is given
type Plain = any;

const knownFields = new Map<string, string[]>();

/** The fields outside its union, and the one that is set inside. */
function fieldsOf(struct: Plain): string[] {
  const key = `${struct.constructor.name} ${struct.which?.()}`;
  const fields =
    knownFields.get(key) ??
    Object.entries(Object.getOwnPropertyDescriptors(Object.getPrototypeOf(struct)))
      .filter(([name, { get, set }]) => (get || set) && !name.startsWith("_"))
      .map(([name]) => name)
      .filter((name) => struct[`_is${name[0].toUpperCase()}${name.slice(1)}`] !== false);
  knownFields.set(key, fields);
  return fields;
}

function toPlain(value: Plain): Plain {
  if (value instanceof List) return value.toArray().map(toPlain);
  if (!(value instanceof Struct)) return value;
  const plain: Plain = {};
  for (const name of fieldsOf(value)) {
    const isPointer = value instanceof Value && ["text", "data", "list", "struct", "anyPointer"].includes(name);
    plain[name] = isPointer ? pointerTree(utils.getPointer(0, value)) : (toPlain(Reflect.get(value, name)) ?? true);
  }
  return plain;
}

/** Every field of a CodeGeneratorRequest as plain data. Nodes are keyed by display name, and hold their source info. */
export function plainRequest(bytes: Uint8Array): { nodes: Record<string, Plain>; requestedFiles: Plain[] } {
  const message = new Message(bytes, false);
  message._capnp.traversalLimit = Infinity;
  const { nodes, sourceInfo, requestedFiles } = toPlain(message.getRoot(CodeGeneratorRequest));
  const infoById = new Map(sourceInfo.map((info: Plain) => [info.id, info]));
  const entries = nodes.map((node: Plain) => [node.displayName, { ...node, sourceInfo: infoById.get(node.id) }]);
  return { nodes: Object.fromEntries(entries), requestedFiles };
}
