import {
  ANY_POINTER,
  canBeCapability,
  canContain,
  type InterfaceNode,
  type InterfaceType,
  type Method,
  type StructType,
  selfType,
  substitute,
} from "./model.js";
import type { Module } from "./module.js";
import { freeName, methodName } from "./names.js";
import { fetchCodecs, hasPipeline, keepCodecs, pipelineOf, pipelineType } from "./pipelines.js";
import { block, bracket, call, comment, generic, hex, lines, PURE, paragraphs, quote, wideGeneric } from "./text.js";
import { codecArguments, codecOf, codecParameters, instance, typeOf, typeParameters } from "./types.js";

/** An own or inherited method, with its types and its name as one interface has them. */
interface Member extends Method {
  readonly interfaceId: bigint;
}

/** Inherited methods come first and keep their names, so that a client can stand in for its superinterface's. */
function membersOf(node: InterfaceNode): Member[] {
  const members = new Map<string, Member>();
  const seen = new Set<InterfaceNode>();
  const visit = ({ node: owner, arguments: bound }: InterfaceType): void => {
    if (seen.has(owner)) return;
    seen.add(owner);
    for (const superclass of owner.superclasses()) visit(substitute(superclass, owner.parameters, bound));
    for (const method of owner.methods()) {
      const name = freeName(methodName(method.name), (candidate) => members.has(candidate));
      const params = substitute(method.params, owner.parameters, bound);
      const results = method.results && substitute(method.results, owner.parameters, bound);
      members.set(name, { ...method, interfaceId: owner.id, name, params, results });
    }
  };
  visit(selfType(node));
  return [...members.values()];
}

/** An interface: a description of each method, the client's class, and the type of its servers. */
export function interfaceCode(module: Module, node: InterfaceNode): string {
  const members = membersOf(node);
  if (module.options.lean) return leanInterface(module, node, members);
  const body = paragraphs([
    node.parameters.length > 0 ? genericStatics(module, node, members) : statics(module, node, members),
    ...members.map((member) => classMethod(module, node, member)),
  ]);
  const name = module.name(node);
  return paragraphs([
    ...members.map((member) => description(module, node, member)),
    lines(
      comment(node.doc),
      block(`${module.export(node)}class ${name}${typeParameters(module, node.parameters)} extends $.Client`, body),
      block(`${module.export(node)}declare namespace ${name}`, serverType(module, node, members)),
    ),
  ]);
}

/** The same as a table, from which the runtime makes the class. It takes no generics and no inherited methods. */
function leanInterface(module: Module, node: InterfaceNode, members: readonly Member[]): string {
  const name = module.name(node);
  const codec = (type: StructType): string => (type.node.fields().length > 0 ? codecOf(module, type) : "$.noResults");
  const rows = members.map(({ name, ordinal, params, results }) => {
    const rest = results
      ? [codec(results), ...(hasPipeline(results.node) ? [pipelineType(module, results)] : [])]
      : ["$.streamed"];
    return bracket(`${name}: [`, [`${ordinal}`, codec(params), ...rest], "]");
  });
  const heads = members.map((member) => lines(comment(member.doc), `${clientMethod(module, member).head};`));
  const types = [name, `${name}.Server`, members.map((member) => quote(member.name)).join(" | ") || "never"];
  return lines(
    comment(node.doc),
    block(`${module.export(node)}interface ${name} extends $.Client`, lines(...heads)),
    block(`${module.export(node)}declare namespace ${name}`, serverType(module, node, members)),
    `${module.export(node)}const ${name} = ${PURE} ${generic("$.interfaceOf", types)}(${hex(node.id)}, ${bracket("{", rows, "}")});`,
  );
}

function descriptionName(node: InterfaceNode, member: Member): string {
  return `${node.name}$$${member.name}`;
}

function description(module: Module, node: InterfaceNode, member: Member): string {
  const { params, results } = member;
  const parameters = [...node.parameters, ...member.parameters];
  const codec = (property: string, type: StructType): string => {
    const expression = codecOf(module, type);
    // While a cycle of imports loads, another file's codecs may not exist yet.
    const isReady = parameters.length > 0 || (type.node.file.id === node.file.id && type.arguments.length === 0);
    return isReady ? `${property}: ${expression}` : `get ${property}() { return ${expression}; }`;
  };
  const kind = results ? (canContain(results, canBeCapability) ? "pipelined" : "plain") : "stream";
  const [object, declare] = module.track(() =>
    bracket(
      "{",
      [
        `interfaceId: ${hex(member.interfaceId)}`,
        `methodId: ${member.ordinal}`,
        `name: ${quote(member.name)}`,
        codec("params", params),
        results ? codec("results", results) : "results: $.noResults",
        `kind: ${quote(kind)}`,
      ],
      "}",
    ),
  );
  const sides = (type: StructType): string[] => [typeOf(module, type, "value"), typeOf(module, type, "init")];
  const name = descriptionName(node, member);
  const types = [...sides(params), ...(results ? sides(results) : ["object", "object"])];
  const type = wideGeneric("$.Method", types, 108 - name.length);
  if (parameters.length === 0) return `const ${name}: ${type} = ${object};`;
  const head = `function ${name}${typeParameters(module, parameters)}(`;
  return block(`${bracket(head, codecParameters(module, parameters, declare), ")")}: ${type}`, `return ${object};`);
}

/** An expression for a method's description. A server sees the method's own generic parameters as AnyPointer. */
function describe(module: Module, node: InterfaceNode, member: Member, end: "client" | "server"): string {
  const own = end === "client" ? member.parameters : member.parameters.map(() => ANY_POINTER);
  const codecs = codecArguments(module, [...node.parameters, ...own]);
  const name = descriptionName(node, member);
  if (codecs.length === 0) return name;
  return call(name, ...codecs);
}

function methodTable(module: Module, node: InterfaceNode, members: readonly Member[]): string {
  const entries = members.map((member) => `${member.name}: ${describe(module, node, member, "server")}`);
  return bracket("{", entries, "}");
}

const SERVE_DOC = "/** Makes a client, which the caller owns, whose calls go to `server`. */";

function statics(module: Module, node: InterfaceNode, members: readonly Member[]): string {
  const name = module.name(node);
  const table = methodTable(module, node, members);
  const served = members.map((member) => describe(module, node, member, "server"));
  // A generic method's description is made by a call, which must wait until every import has loaded.
  const isReady = members.every((member) => member.parameters.length === 0);
  return paragraphs([
    lines(
      `static readonly interfaceId = ${hex(node.id)};`,
      isReady ? `static readonly methods = ${table};` : block("static get methods()", `return ${table};`),
      `static readonly codec: $.Codec<${name} | undefined> = ${PURE} $.clientOf(\n  (capability) => new ${name}(capability),\n);`,
    ),
    lines(
      SERVE_DOC,
      block(
        `static serve(server: ${name}.Server): ${name}`,
        `${bracket("const methods: $.Method[] = [", served, "]")};\nreturn new ${name}($.serveMethods(methods, server));`,
      ),
    ),
  ]);
}

function genericStatics(module: Module, node: InterfaceNode, members: readonly Member[]): string {
  const name = module.name(node);
  const self = instance(module, selfType(node));
  const codecs = codecArguments(module, node.parameters);
  const signature = (method: string, ...last: string[]): string => {
    const parameters = codecParameters(module, node.parameters, (each) =>
      method === "methods" && members.length === 0 ? `_${each}` : each,
    );
    return bracket(`static ${method}${typeParameters(module, node.parameters)}(`, [...parameters, ...last], ")");
  };
  const served = `$.serveMethods(Object.values(${call(`${name}.methods`, ...codecs)}), server)`;
  const subclass = block("constructor(capability: $.Capability)", `${call("super", "capability", ...codecs)};`);
  return paragraphs([
    `static readonly interfaceId = ${hex(node.id)};`,
    block(signature("methods"), `return ${methodTable(module, node, members)};`),
    block(
      `${signature("codec")}: $.Codec<${self} | undefined>`,
      `return $.clientOf((capability) => ${call(`new ${name}`, "capability", ...codecs)});`,
    ),
    lines(
      "/** This class with its parameters bound, for `bootstrap` and `$as`. */",
      block(`${signature("of")}: $.ClientClass<${self}>`, `${block(`return class extends ${self}`, subclass)};`),
    ),
    lines(
      SERVE_DOC,
      block(
        `${signature("serve", `server: ${instance(module, selfType(node), ".Server")}`)}: ${self}`,
        `return ${call(`new ${name}`, served, ...codecs)};`,
      ),
    ),
    keepCodecs(module, node.parameters, { capability: "$.Capability" }),
  ]);
}

function clientMethod(module: Module, member: Member): { head: string; pipelined: StructType | undefined } {
  const { params, results } = member;
  const pipelined = results && hasPipeline(results.node) ? results : undefined;
  const parameters = [...codecParameters(module, member.parameters)];
  const init = typeOf(module, params, "init");
  parameters.push(module.options.lean ? `params?: ${init}` : `params: ${init} = {}`);
  let returns = "Promise<void>";
  if (results) {
    parameters.push("options?: $.CallOptions");
    const pipeline = pipelined ? [pipelineType(module, pipelined)] : [];
    returns = generic("$.PendingCall", [typeOf(module, results, "value"), ...pipeline]);
  }
  return {
    head: bracket(`${member.name}${typeParameters(module, member.parameters)}(`, parameters, `): ${returns}`),
    pipelined,
  };
}

function classMethod(module: Module, node: InterfaceNode, member: Member): string {
  const { head, pipelined } = clientMethod(module, member);
  const method = describe(module, node, member, "client");
  const send = member.results
    ? bracket("this.$call(", [method, "params", "options", ...(pipelined ? [pipelineOf(module, pipelined)] : [])], ")")
    : call("this.$stream", method, "params");
  const body = lines(...fetchCodecs(module, node.parameters, (name) => name), `return ${send};`);
  return lines(comment(member.doc), block(head, body));
}

function serverType(module: Module, node: InterfaceNode, members: readonly Member[]): string {
  const [methods, declare] = module.track(() =>
    members.map(({ name, doc, parameters, params, results }) => {
      const given = typeOf(module, substitute(params, parameters, []), "value");
      const taken = results ? typeOf(module, substitute(results, parameters, []), "init") : "object";
      const inputs = [`params: ${given}`, `context: $.CallContext<${taken}>`];
      return lines(comment(doc), bracket(`${name}?(`, inputs, `): $.Returns<${taken}>;`));
    }),
  );
  const name = `Server${typeParameters(module, node.parameters, declare)}`;
  // A type with only optional members refuses an object that has none of them.
  if (members.length === 0) return `type ${name} = object;`;
  return block(`interface ${name} extends $.Server`, lines(...methods));
}
