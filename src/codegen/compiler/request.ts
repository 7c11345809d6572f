import { type List, Message, type Struct, utils } from "capnp-es";
import * as schema from "capnp-es/capnp/schema";
import type { Annotation, Body, Field, Member, Method, Node, Request } from "./model.js";
import { type WireObject, writeObject } from "./objects.js";
import type { Brand, Type } from "./types.js";
import type { TypedValue } from "./values.js";

/** The release of the language that this compiler follows. capnpc-c++ warns when it differs from its own. */
const VERSION = { major: 1, minor: 0, micro: 0 };
const HEADROOM = 64 * 1024;

/** A framed, unpacked CodeGeneratorRequest. */
export function writeRequest({ nodes, requestedFiles }: Request): Uint8Array {
  const message = new Message();
  // capnp-es counts building against its guard for untrusted reads.
  message._capnp.traversalLimit = Infinity;
  const request = message.initRoot(schema.CodeGeneratorRequest);
  Object.assign(request._initCapnpVersion(), VERSION);
  each(nodes, request._initNodes(nodes.length), writeNode);
  each(nodes, request._initSourceInfo(nodes.length), writeSourceInfo);
  each(requestedFiles, request._initRequestedFiles(requestedFiles.length), ({ file, imports }, out) => {
    out.id = file.id;
    out.filename = file.displayName;
    each(imports, out._initImports(imports.length), (imported, entry) => Object.assign(entry, imported));
  });
  return new Uint8Array(message.toArrayBuffer());
}

/** capnp-es copies its whole buffer for every 4 KiB that it grows. Doubling it ahead of time keeps the work linear. */
function reserve({ segment }: Struct, bytes: number): void {
  if (!segment.hasCapacity(bytes + HEADROOM)) segment.message.allocateSegment(segment.byteLength + bytes + HEADROOM);
}

function each<T, Out extends Struct>(items: readonly T[], list: List<Out>, write: (item: T, out: Out) => void): void {
  for (const [index, item] of items.entries()) {
    const out = list.get(index);
    reserve(out, 0);
    write(item, out);
  }
}

function writeName(name: string, out: { name: string }): void {
  out.name = name;
}

function writeNode(node: Node, out: schema.Node): void {
  const { displayName, parameters = [], nestedNodes } = node;
  out.id = node.id;
  out.displayName = displayName;
  // In bytes. For a file, the reference compiler's prefix runs up to the extension.
  const prefix = displayName.slice(0, Math.max(displayName.lastIndexOf("."), displayName.lastIndexOf(":")) + 1);
  out.displayNamePrefixLength = Buffer.byteLength(prefix);
  out.scopeId = node.scopeId;
  out.isGeneric = node.isGeneric;
  if (parameters.length > 0) each(parameters, out._initParameters(parameters.length), writeName);
  if (nestedNodes) {
    each(nestedNodes, out._initNestedNodes(nestedNodes.length), ({ id, syntax }, nested) => {
      nested.name = syntax.name.text;
      nested.id = id;
    });
  }
  writeAnnotations(node.annotations ?? [], out);
  writeBody(node, out);
}

function writeBody(body: Body, out: schema.Node): void {
  switch (body.kind) {
    case "file":
      out.file = true;
      break;
    case "struct": {
      const struct = out._initStruct();
      struct.dataWordCount = body.size.dataWordCount;
      struct.pointerCount = body.size.pointerCount;
      struct.preferredListEncoding = schema.ElementSize.INLINE_COMPOSITE;
      struct.isGroup = body.isGroup;
      struct.discriminantCount = body.discriminantCount;
      struct.discriminantOffset = body.discriminantOffset;
      if (body.members.length > 0) each(body.members, struct._initFields(body.members.length), writeField);
      break;
    }
    case "enum":
      each(body.members, out._initEnum()._initEnumerants(body.members.length), writeMember);
      break;
    case "interface": {
      const target = out._initInterface();
      each(body.members, target._initMethods(body.members.length), writeMethod);
      each(body.superclasses, target._initSuperclasses(body.superclasses.length), ({ scope, brand }, superclass) => {
        superclass.id = scope.id;
        writeBrand(brand, () => superclass._initBrand());
      });
      break;
    }
    case "const": {
      const constant = out._initConst();
      writeType(body.type, constant._initType());
      writeValue(body, constant._initValue());
      break;
    }
    case "annotation": {
      const annotation = out._initAnnotation();
      writeType(body.type, annotation._initType());
      for (const target of body.targets) annotation[`targets${capitalize(target)}`] = true;
    }
  }
}

const capitalize = <T extends string>(word: T) => (word[0].toUpperCase() + word.slice(1)) as Capitalize<T>;

function writeSourceInfo(node: Node, out: schema.Node_SourceInfo): void {
  const writeComment = ({ docComment }: { docComment?: string }, target: { docComment: string }) => {
    if (docComment) target.docComment = docComment;
  };
  out.id = node.id;
  writeComment(node, out);
  if ("members" in node) each(node.members, out._initMembers(node.members.length), writeComment);
}

function writeMember(member: Member, out: schema.Field | schema.Enumerant | schema.Method): void {
  out.name = member.name;
  out.codeOrder = member.codeOrder;
  writeAnnotations(member.annotations, out);
}

function writeField(field: Field, out: schema.Field): void {
  const { content, ordinal, discriminantValue } = field;
  writeMember(field, out);
  if (discriminantValue !== undefined) out.discriminantValue = discriminantValue;
  if (ordinal !== undefined) out._initOrdinal().explicit = ordinal;
  if ("groupId" in content) {
    out._initGroup().typeId = content.groupId;
    return;
  }
  const slot = out._initSlot();
  slot.offset = content.offset;
  slot.hadExplicitDefault = content.hadExplicitDefault;
  writeType(content.type, slot._initType());
  writeValue(content, slot._initDefaultValue());
}

function writeMethod(method: Method, out: schema.Method): void {
  const { implicitParameters, params, results } = method;
  writeMember(method, out);
  each(implicitParameters, out._initImplicitParameters(implicitParameters.length), writeName);
  out.paramStructType = params.id;
  out.resultStructType = results.id;
  writeBrand(params.brand, () => out._initParamBrand());
  writeBrand(results.brand, () => out._initResultBrand());
}

function writeAnnotations(annotations: readonly Annotation[], owner: Pick<schema.Node, "_initAnnotations">): void {
  if (annotations.length === 0) return;
  each(annotations, owner._initAnnotations(annotations.length), (annotation, out) => {
    out.id = annotation.scope.id;
    writeBrand(annotation.brand, () => out._initBrand());
    writeValue(annotation, out._initValue());
  });
}

function writeBrand(brand: Brand, init: () => schema.Brand): void {
  if (brand.length === 0) return;
  each(brand, init()._initScopes(brand.length), ({ scope, bindings }, out) => {
    out.scopeId = scope.id;
    if (bindings === "inherit") out.inherit = true;
    else each(bindings, out._initBind(bindings.length), (type, binding) => writeType(type, binding._initType()));
  });
}

function writeType(type: Type, out: schema.Type): void {
  switch (type.kind) {
    case "list":
      writeType(type.element, out._initList()._initElementType());
      break;
    case "enum":
    case "struct":
    case "interface": {
      const named = out[`_init${capitalize(type.kind)}`]();
      named.typeId = type.scope.id;
      writeBrand(type.brand, () => named._initBrand());
      break;
    }
    case "anyPointer":
      out._initAnyPointer()._initUnconstrained()[type.constraint] = true;
      break;
    case "parameter": {
      const { scopeId, index: parameterIndex } = type;
      const pointer = out._initAnyPointer();
      if (scopeId === undefined) pointer._initImplicitMethodParameter().parameterIndex = parameterIndex;
      else Object.assign(pointer._initParameter(), { scopeId, parameterIndex });
      break;
    }
    default:
      out[type.kind] = true;
  }
}

function writeValue({ type: { kind }, value }: TypedValue, out: schema.Value): void {
  switch (kind) {
    case "void":
    case "interface":
      out[kind] = true;
      break;
    case "bool":
      out.bool = value === true;
      break;
    case "int64":
    case "uint64":
      out[kind] = (value as bigint | undefined) ?? 0n;
      break;
    case "text":
    case "data":
    case "list":
    case "struct":
    case "anyPointer":
    case "parameter": {
      // Copying the null pointer onto itself only selects the member. Text goes in as bytes, as it need not be UTF-8.
      const pointer = utils.getPointer(0, out);
      if (kind === "text") {
        out.text = "";
        utils.erasePointer(pointer);
      } else Reflect.set(out, kind === "parameter" ? "anyPointer" : kind, pointer);
      if (!value) break;
      reserve(out, (value as WireObject).bytes);
      writeObject(value as WireObject, pointer);
      break;
    }
    default:
      out[kind] = Number(value ?? 0);
  }
}
