import { Message, type Pointer, utils } from "capnp-es";
import * as schema from "capnp-es/capnp/schema";
import { AnyPointer, anyPointer } from "../../capnp/wire/any-pointer.js";
import { encode, firstFrame } from "../../capnp/wire/frames.js";
import type { Reader } from "../../capnp/wire/reader.js";
import { NO_LIMITS } from "../../options/wire-limits.js";
import { jsonAnnotations } from "./json-annotations.js";
import {
  ANY_POINTER,
  type Branded,
  type Declaration,
  type Field,
  type InterfaceNode,
  isGroup,
  type JsonAnnotations,
  type Method,
  type Node,
  type Parameter,
  type RequestedFile,
  type StructNode,
  type StructType,
  selfType,
  type Type,
  type Value,
} from "./model.js";

const STREAM_RESULT_ID = 0x995f9a3377c0b16en;
const NO_DISCRIMINANT = 0xffff;
/** By the discriminant that `Type` and `Value` share. */
const SIMPLE_KINDS = [
  ...["void", "bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"],
  ...["float32", "float64", "text", "data"],
] as const;

/** What a node hands down to those within it. */
type Scope = Pick<Declaration, "name" | "file" | "parameters">;

function once<Result>(compute: () => Result): () => Result {
  let result: Result | undefined;
  return () => (result ??= compute());
}

/** A request can come from any program, and its names go into code. */
function identifier(name: string): string {
  if (/^(?!__)[A-Za-z_]\w*$/.test(name)) return name;
  throw new Error(`${JSON.stringify(name)} cannot be a name in TypeScript. Use letters and digits.`);
}

function inCodeOrder<Member extends { codeOrder: number }>(members: Iterable<Member>): [Member, number][] {
  return Array.from(members, (member, index) => ({ member, index, order: member.codeOrder }))
    .sort((a, b) => a.order - b.order)
    .map(({ member, index }) => [member, index]);
}

/** Reads the files of a framed CodeGeneratorRequest. */
export function readRequest(bytes: Uint8Array): RequestedFile[] {
  return new RequestReader(openRequest(bytes), firstFrame(bytes, NO_LIMITS)).files();
}

/** A copy of a framed CodeGeneratorRequest, as capnp-es reads it. */
export function openRequest(bytes: Uint8Array): schema.CodeGeneratorRequest {
  try {
    // capnp-es sizes an array by the first four bytes, which in a text file make a huge number.
    firstFrame(bytes, NO_LIMITS);
  } catch (cause) {
    throw new Error("The input is not a whole CodeGeneratorRequest, framed and unpacked.", { cause });
  }
  const message = new Message(new Uint8Array(bytes).buffer, false);
  // capnp-es charges a whole list for each element that is read from it.
  message._capnp.traversalLimit = Infinity;
  return message.getRoot(schema.CodeGeneratorRequest);
}

/** Nodes are converted on demand, since a request holds only part of the files that it imports. */
class RequestReader {
  readonly #raw = new Map<bigint, schema.Node>();
  readonly #sources = new Map<bigint, schema.Node_SourceInfo>();
  readonly #nodes = new Map<bigint, Node>();
  readonly #scopes = new Map<bigint, Scope>();
  readonly #ownParameters = new Map<bigint, Parameter[]>();

  constructor(
    readonly request: schema.CodeGeneratorRequest,
    readonly frame: Reader,
  ) {
    for (const node of request.nodes) this.#raw.set(node.id, node);
    for (const source of request.sourceInfo) this.#sources.set(source.id, source);
  }

  files(): RequestedFile[] {
    return Array.from(this.request.requestedFiles, ({ id, filename, imports }) => ({
      id,
      name: filename,
      doc: this.#sources.get(id)?.docComment ?? "",
      imports: new Map(Array.from(imports, (each) => [each.id, each.name])),
      nodes: this.#within(id),
    }));
  }

  #within(id: bigint): Node[] {
    return Array.from(this.#find(id).nestedNodes, (nested) => nested.id)
      .filter((nested) => !this.#find(nested)._isAnnotation)
      .flatMap((nested) => [...this.#withUnnamed(this.#node(nested)), ...this.#within(nested)]);
  }

  /** The node, and those that belong to it without being listed as nested. */
  #withUnnamed(node: Node): Node[] {
    let unnamed: StructType[] = [];
    if (node.kind === "struct") unnamed = node.fields().flatMap(({ type }) => (isGroup(type) ? [type] : []));
    if (node.kind === "interface") {
      unnamed = node
        .methods()
        .flatMap(({ params, results }) => (results ? [params, results] : [params]))
        .filter((type) => this.#find(type.node.id).scopeId === 0n);
    }
    return [node, ...unnamed.flatMap((type) => this.#withUnnamed(type.node))];
  }

  #find(id: bigint): schema.Node {
    const raw = this.#raw.get(id);
    if (raw) return raw;
    throw new Error(`The request lacks the declaration @0x${id.toString(16)}. Generate its file in the same run.`);
  }

  #parametersOf(id: bigint): Parameter[] {
    const parameters = this.#ownParameters.get(id) ?? toParameters(this.#find(id).parameters);
    this.#ownParameters.set(id, parameters);
    return parameters;
  }

  #scope(id: bigint): Scope {
    const known = this.#scopes.get(id);
    if (known) return known;
    const { _isFile, displayName, scopeId } = this.#find(id);
    if (_isFile) return { name: "", file: { id, name: displayName }, parameters: [] };
    return this.#nest(id, this.#scope(scopeId), identifier(displayName.replace(/^.*[.:]/s, "")));
  }

  #nest(id: bigint, parent: Scope, name: string): Scope {
    const scope = {
      name: parent.name ? `${parent.name}_${name}` : name,
      file: parent.file,
      parameters: [...parent.parameters, ...this.#parametersOf(id)],
    };
    this.#scopes.set(id, scope);
    return scope;
  }

  #node(id: bigint): Node {
    const node = this.#nodes.get(id) ?? this.#convert(this.#find(id));
    this.#nodes.set(id, node);
    return node;
  }

  #convert(raw: schema.Node): Node {
    const { id } = raw;
    const source = this.#sources.get(id);
    const declaration = { id, ...this.#scope(id), doc: source?.docComment ?? "" };
    const docs = source ? Array.from(source.members, (member) => member.docComment) : [];
    if (raw._isStruct) {
      const { isGroup, dataWordCount, pointerCount, discriminantOffset, fields } = raw.struct;
      return {
        ...declaration,
        kind: "struct",
        isGroup,
        json: this.#json(raw),
        dataWords: dataWordCount,
        pointerCount,
        discriminantOffset: discriminantOffset * 2,
        fields: once(() =>
          inCodeOrder(fields).map(([field, index]) => this.#field(id, field, index, docs[index] ?? "")),
        ),
      };
    }
    if (raw._isEnum) {
      const enumerants = Array.from(raw.enum.enumerants, (each, index) => ({
        name: each.name,
        doc: docs[index] ?? "",
        json: this.#json(each),
      }));
      return { ...declaration, kind: "enum", parameters: [], enumerants };
    }
    if (raw._isInterface) {
      const { superclasses, methods } = raw.interface;
      return {
        ...declaration,
        kind: "interface",
        superclasses: once(() =>
          Array.from(superclasses, (each) => this.#brand<InterfaceNode>(each.id, () => each.brand, [])),
        ),
        methods: once(() =>
          inCodeOrder(methods).map(([method, index]) => this.#method(declaration, method, index, docs[index] ?? "")),
        ),
      };
    }
    const { type, value } = raw.const;
    return { ...declaration, kind: "constant", type: once(() => this.#type(type, [])), value: this.#value(value) };
  }

  #field(owner: bigint, field: schema.Field, index: number, doc: string): Field {
    const { discriminantValue } = field;
    const name = identifier(field.name);
    const discriminant = discriminantValue === NO_DISCRIMINANT ? undefined : discriminantValue;
    const member = { name, doc, index, json: this.#json(field), discriminant };
    if (field._isGroup) {
      return { ...member, type: selfType(this.#node(field.group.typeId) as StructNode), offset: 0, initial: undefined };
    }
    const { slot } = field;
    const initial = slot.hadExplicitDefault ? this.#value(slot.defaultValue) : undefined;
    return { ...member, type: this.#type(slot.type, this.#parametersOf(owner)), offset: slot.offset, initial };
  }

  #method(owner: Scope, method: schema.Method, ordinal: number, doc: string): Method {
    const name = identifier(method.name);
    const parameters = toParameters(method.implicitParameters);
    const struct = (id: bigint, brand: () => schema.Brand, suffix: string): StructType => {
      if (this.#find(id).scopeId !== 0n) return this.#brand<StructNode>(id, brand, parameters);
      this.#nest(id, owner, `${name}_${suffix}`);
      const node = this.#node(id) as StructNode;
      return { kind: "struct", node, arguments: [...owner.parameters, ...parameters].slice(0, node.parameters.length) };
    };
    const streams = method.resultStructType === STREAM_RESULT_ID;
    const params = struct(method.paramStructType, () => method.paramBrand, "Params");
    const results = streams ? undefined : struct(method.resultStructType, () => method.resultBrand, "Results");
    return { name, doc, ordinal, parameters, params, results };
  }

  /** `implicit` holds the generic parameters of the method that the type is written in. */
  #type(type: schema.Type, implicit: readonly Parameter[]): Type {
    const kind = SIMPLE_KINDS.at(type.which());
    if (kind) return { kind } as Type;
    if (type._isList) return { kind: "list", element: this.#type(type.list.elementType, implicit) };
    if (type._isEnum) return { kind: "enum", node: this.#node(type.enum.typeId) } as Type;
    if (type._isStruct) return this.#brand<StructNode>(type.struct.typeId, () => type.struct.brand, implicit);
    if (type._isInterface) {
      return this.#brand<InterfaceNode>(type.interface.typeId, () => type.interface.brand, implicit);
    }
    const any = type.anyPointer;
    if (any._isParameter) {
      return this.#parametersOf(any.parameter.scopeId)[any.parameter.parameterIndex] ?? ANY_POINTER;
    }
    if (any._isImplicitMethodParameter) {
      return implicit[any.implicitMethodParameter.parameterIndex] ?? ANY_POINTER;
    }
    return any.unconstrained._isCapability ? { kind: "capability" } : ANY_POINTER;
  }

  /** The brand is only fetched for a generic node: capnp-es is slow to read a null one. */
  #brand<Target extends StructNode | InterfaceNode>(
    id: bigint,
    brand: () => schema.Brand,
    implicit: readonly Parameter[],
  ): Branded<Target> {
    const node = this.#node(id) as Target;
    const bound = new Map<Parameter, Type>();
    for (const scope of node.parameters.length > 0 ? brand().scopes : []) {
      for (const [index, parameter] of this.#parametersOf(scope.scopeId).entries()) {
        if (scope._isInherit) bound.set(parameter, parameter);
        else if (index < scope.bind.length && scope.bind.get(index)._isType) {
          bound.set(parameter, this.#type(scope.bind.get(index).type, implicit));
        }
      }
    }
    return {
      kind: node.kind,
      node,
      arguments: node.parameters.map((parameter) => bound.get(parameter) ?? ANY_POINTER),
    };
  }

  #json(owner: schema.Node | schema.Field | schema.Enumerant): JsonAnnotations {
    return jsonAnnotations(owner, (value) => this.#value(value));
  }

  #value(value: schema.Value): Value {
    if (value._isEnum) return value.enum;
    const kind = SIMPLE_KINDS.at(value.which());
    if (kind === "void" || value._isInterface) return undefined;
    if (kind && kind !== "text" && kind !== "data") return value[kind];
    const pointer: Pointer = utils.getPointer(0, value);
    if (utils.isNull(pointer)) return undefined;
    const position = this.frame.bounds[pointer.segment.id] + pointer.byteOffset;
    return encode(anyPointer, new AnyPointer(this.frame, position, undefined));
  }
}

function toParameters(parameters: Iterable<schema.Node_Parameter>): Parameter[] {
  return Array.from(parameters, ({ name }) => ({ kind: "parameter", name: identifier(name) }));
}
