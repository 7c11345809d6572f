import { attempt, type Span, survivors } from "../diagnostics/diagnostics.js";
import {
  type AnnotationSyntax,
  type AnnotationTarget,
  type AnnotationUse,
  type Declared,
  type EnumerantSyntax,
  type FileSyntax,
  type MethodSyntax,
  STREAM_SCHEMA,
  type TypeSyntax,
} from "../syntax/tree.js";
import { groupId, paramsId } from "./ids.js";
import type { Annotation, Body, Field, Heading, Member, Method, Node, Request, StructReference } from "./model.js";
import { type Context, declaredType, resolveAlias, resolveAs, withinLimits } from "./resolve.js";
import type { Run } from "./run.js";
import { fileOf, inOrdinalOrder, type Scope } from "./scopes.js";
import { layOut, type Shape, type Struct, structOf } from "./structs.js";
import { type Branded, describe, inheritedBrand, type Meaning, partsOf, substitute } from "./types.js";
import { constantOf, defaultOf, evaluate } from "./values.js";

const BYTES_PER_NODE = 160;

/** Compiles all of the requested files, and as much of other files as they depend on. */
export function compileFiles(run: Run, files: readonly Scope[]): Request {
  const compiler = new NodeCompiler(run);
  const requestWhole = (scope: Scope) => {
    compiler.needed.add(scope);
    survivors([...scope.aliases.values()], (alias) => resolveAlias(run, scope, alias));
    for (const child of scope.children.values()) requestWhole(child);
  };
  for (const file of files) requestWhole(file);

  const requestedFiles = files.map((file) => {
    const paths = [...(file.syntax as FileSyntax).imports].sort(([a], [b]) => (a < b ? -1 : 1));
    const imports = survivors(paths, ([name, at]) => {
      const imported = run.files.import(file, name, at);
      compiler.needed.add(imported);
      return { name, id: imported.id };
    });
    return { file, imports };
  });
  // The set grows while this loop runs, until every dependency is in.
  for (const scope of compiler.needed) attempt(() => compiler.compile(scope));
  return { nodes: compiler.nodes, requestedFiles };
}

class NodeCompiler {
  readonly needed = new Set<Scope>();
  readonly nodes: Node[] = [];

  constructor(readonly run: Run) {}

  compile(scope: Scope): void {
    const { id, syntax, displayName, parent, parameters } = scope;
    const context = { run: this.run, scope };
    if (parent) this.needed.add(parent);
    const heading: Heading = {
      id,
      displayName,
      scopeId: parent?.id ?? 0n,
      isGeneric: inheritedBrand(scope).length > 0,
      parameters,
      nestedNodes: [...scope.children.values()],
      annotations: this.#annotations(context, syntax),
      docComment: syntax.docComment,
    };
    this.#add(heading, this.#body(context, heading), syntax.name);
  }

  #add(heading: Heading, body: Body, at: Span): void {
    this.run.spend(BYTES_PER_NODE + heading.displayName.length, at);
    this.nodes.push({ ...heading, ...body });
  }

  #need<T extends Meaning>(meaning: T): T {
    if ("scope" in meaning) this.needed.add(meaning.scope);
    for (const part of partsOf(meaning)) this.#need(part);
    return meaning;
  }

  #body(context: Context, heading: Heading): Body {
    const { run, scope } = context;
    const { syntax } = scope;
    switch (syntax.kind) {
      case "file":
        return { kind: "file" };
      case "const": {
        const { type, value } = constantOf(run, scope, syntax.name);
        return { kind: "const", type: this.#need(type), value };
      }
      case "annotation":
        return { kind: "annotation", type: this.#need(declaredType(run, scope, syntax.type)), targets: syntax.targets };
      case "struct":
        return this.#struct(heading, structOf(run, scope));
      case "enum":
        return { kind: "enum", members: this.#numbered(syntax, (each, order) => this.#member(context, each, order)) };
      case "interface":
        return {
          kind: "interface",
          members: this.#numbered(syntax, (each, order) => this.#method(context, heading, each as MethodSyntax, order)),
          superclasses: this.#superclasses(scope, syntax.name).map((superclass) => this.#need(superclass)),
        };
    }
  }

  #numbered<T>(block: TypeSyntax, compile: (syntax: EnumerantSyntax | MethodSyntax, codeOrder: number) => T): T[] {
    const members = block.members.filter((member) => member.kind === "enumerant" || member.kind === "method");
    const sorted = inOrdinalOrder([...members.entries()], ([, { ordinal }]) => ordinal, [block], this.run.reporter);
    return survivors(sorted, ([codeOrder, syntax]) => compile(syntax, codeOrder));
  }

  #member(context: Context, syntax: Declared & { kind: AnnotationTarget }, codeOrder: number): Member {
    const { name, docComment } = syntax;
    return { name: name.text, codeOrder, docComment, annotations: this.#annotations(context, syntax) };
  }

  #annotations(context: Context, { kind, annotations }: Declared & { kind: AnnotationTarget }): Annotation[] {
    const { run, scope } = context;
    return survivors(annotations, (use) => this.#annotation({ run, scope }, use, kind));
  }

  #annotation(context: Context, { name, value }: AnnotationUse, target: AnnotationTarget): Annotation {
    const { run } = this;
    const annotation = this.#need(resolveAs(context, name, "annotation"));
    const syntax = annotation.scope.syntax as AnnotationSyntax;
    if (!syntax.targets.includes(target)) {
      const targets = syntax.targets.join(", ");
      run.reporter.report(
        name.at,
        `'${describe(annotation)}' cannot annotate this ${target}; its targets are (${targets})`,
      );
    }
    const type = withinLimits(
      run,
      substitute(declaredType(run, annotation.scope, syntax.type), annotation.brand),
      name.at,
    );
    if (!value && type.kind !== "void") {
      run.reporter.fail(name.at, `'${describe(annotation)}' needs a value of type '${describe(type)}' in parentheses`);
    }
    return { ...annotation, type, value: value && evaluate(context, value, type) };
  }

  #struct(heading: Heading, struct: Struct, shape: Shape = struct): Body {
    const members = survivors(shape.fields, (field, index): Field => {
      const { syntax, codeOrder, discriminantValue } = field;
      const member = {
        ...this.#member(struct.context, syntax, codeOrder),
        ordinal: syntax.ordinal?.value,
        discriminantValue,
      };
      if (!("fields" in field)) {
        const { type, value } = defaultOf(struct, field);
        const hadExplicitDefault = field.syntax.defaultValue !== undefined;
        return { ...member, content: { type: this.#need(type), value, offset: field.offset, hadExplicitDefault } };
      }
      const group: Heading = {
        id: groupId(heading.id, index),
        displayName: `${heading.displayName}.${member.name}`,
        scopeId: heading.id,
        isGeneric: heading.isGeneric,
        docComment: syntax.docComment,
      };
      this.#add(group, this.#struct(group, struct, field), syntax.name);
      return { ...member, content: { groupId: group.id } };
    });
    const { discriminantCount, discriminantOffset } = shape;
    return {
      kind: "struct",
      isGroup: shape !== struct,
      size: struct.size,
      discriminantCount,
      discriminantOffset,
      members,
    };
  }

  #superclasses(scope: Scope, at: Span): Branded<"interface">[] {
    const { run } = this;
    const { name, superclasses } = scope.syntax as TypeSyntax;
    return run.once(superclasses, name.text, at, () =>
      survivors(superclasses, (expression) => {
        const superclass = resolveAs({ run, scope }, expression, "interface");
        // Walking up finds a cycle, on which a generator would never finish.
        run.deeper(expression.at, () => this.#superclasses(superclass.scope, expression.at));
        return superclass;
      }),
    );
  }

  #method(context: Context, owner: Heading, syntax: MethodSyntax, codeOrder: number): Method {
    const member = this.#member(context, syntax, codeOrder);
    const none = { id: 0n, brand: [] };
    return {
      ...member,
      implicitParameters: syntax.parameters.map(({ text }) => text),
      params: attempt(() => this.#paramList(context, owner, syntax, false)) ?? none,
      results: this.#paramList(context, owner, syntax, true),
    };
  }

  #paramList(context: Context, owner: Heading, method: MethodSyntax, isResults: boolean): StructReference {
    const list = isResults ? method.results : method.params;
    const parameters = method.parameters.map(({ text }) => text);
    const withImplicit = (scopeId?: bigint): Context => ({
      ...context,
      implicit: parameters.map((name, index) => ({ kind: "parameter", name, index, scopeId })),
    });
    if (list.kind === "type") {
      const { scope, brand } = this.#need(resolveAs(withImplicit(), list.type, "struct"));
      return { id: scope.id, brand };
    }
    if (list.kind === "stream") {
      const { files, reporter } = this.run;
      const result =
        files.import(fileOf(context.scope), STREAM_SCHEMA, list.at).children.get("StreamResult") ??
        reporter.fail(list.at, `the "${STREAM_SCHEMA}" on the import path has no StreamResult`);
      this.needed.add(result);
      return { id: result.id, brand: [] };
    }
    // The list becomes a struct outside every scope, whose generic parameters mirror those of the method.
    const heading: Heading = {
      id: paramsId(owner.id, method.ordinal.value, isResults),
      displayName: `${owner.displayName}.${method.name.text}$${isResults ? "Results" : "Params"}`,
      scopeId: 0n,
      isGeneric: owner.isGeneric || parameters.length > 0,
      parameters,
    };
    const struct = layOut(withImplicit(heading.id), { members: list.members, unparsed: new Set() });
    this.#add(heading, this.#struct(heading, struct), method.name);
    return { id: heading.id, brand: inheritedBrand(context.scope) };
  }
}
