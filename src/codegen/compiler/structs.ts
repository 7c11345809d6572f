import { attempt } from "../diagnostics/diagnostics.js";
import { LIMITS } from "../diagnostics/limits.js";
import type { Block, Declaration, FieldSyntax, GroupSyntax, Numbered, TypeSyntax } from "../syntax/tree.js";
import { DISCRIMINANT_BITS, MemberSpace, type Space, StructSpace, UnionSpace } from "./layout.js";
import { type Context, resolveType } from "./resolve.js";
import type { Run } from "./run.js";
import { inOrdinalOrder, type Scope } from "./scopes.js";
import { dataBits, type Type } from "./types.js";

/** The fields of a struct or a group. */
export interface Shape {
  /** In the order of their lowest ordinals. */
  readonly fields: Field[];
  discriminantCount: number;
  /** In units of 16 bits. */
  discriminantOffset: number;
}

interface Member {
  readonly codeOrder: number;
  discriminantValue?: number;
}

export interface Slot extends Member {
  readonly syntax: FieldSyntax;
  /** Undefined after an error in it. */
  readonly type: Type | undefined;
  /** In units of the type's own size. */
  offset: number;
}

export interface Group extends Member, Shape {
  readonly syntax: GroupSyntax;
}

export type Field = Slot | Group;

export interface Struct extends Shape {
  readonly size: { readonly dataWordCount: number; readonly pointerCount: number };
  /** Where its defaults and annotations are to be read. */
  readonly context: Context;
}

/** A shape whose members are being gathered. `list` gives it a place among the fields of its parent. */
interface Parent {
  readonly shape: Shape;
  readonly list: () => void;
  memberCount: number;
}

/** The layout of a declared struct, worked out once. */
export function structOf(run: Run, scope: Scope): Struct {
  const syntax = scope.syntax as TypeSyntax;
  return run.once(syntax, syntax.name.text, syntax.name, () => layOut({ run, scope }, syntax));
}

const TOO_MANY_FIELDS = `a struct is limited to ${LIMITS.fields} fields, each counted once for every union around it`;

const unionsAround = (space: Space): number =>
  space instanceof MemberSpace ? 1 + unionsAround(space.union.parent) : 0;
const emptyShape = (): Shape => ({ fields: [], discriminantCount: 0, discriminantOffset: 0 });
const isField = (member: Declaration) => ["field", "param", "group", "union"].includes(member.kind);

/** Fields are placed in the order of their ordinals, which is why adding one never moves another. */
export function layOut(context: Context, body: Block): Struct {
  const { reporter } = context.run;
  const steps: { ordinal: Numbered<number>; place: () => void }[] = [];
  const unions = new Map<Shape, UnionSpace>();
  const blocks: Block[] = [];
  let fieldCount = 0;

  function listOnce(field: Field, parent: Parent, inUnion: boolean): () => void {
    let listed = false;
    return () => {
      if (listed) return;
      listed = true;
      parent.list();
      parent.shape.fields.push(field);
      if (inUnion) field.discriminantValue = parent.shape.discriminantCount++;
    };
  }

  function gather(block: Block, parent: Parent, outer: Space | UnionSpace): void {
    blocks.push(block);
    const inUnion = outer instanceof UnionSpace;
    for (const syntax of block.members.filter(isField) as (FieldSyntax | GroupSyntax)[]) {
      const space = inUnion ? new MemberSpace(outer) : outer;
      if ("type" in syntax) {
        fieldCount += Math.max(1, unionsAround(space));
        if (fieldCount > LIMITS.fields) reporter.fail(syntax.name, TOO_MANY_FIELDS);
        const type = attempt(() => resolveType(context, syntax.type));
        const slot: Slot = { syntax, codeOrder: parent.memberCount++, type, offset: 0 };
        const list = listOnce(slot, parent, inUnion);
        const place = () => {
          list();
          if (type) slot.offset = allocate(space, type);
        };
        steps.push({ ordinal: syntax.ordinal, place });
      } else if (syntax.name.text) {
        const group: Group = { syntax, codeOrder: parent.memberCount++, ...emptyShape() };
        gatherGroup(syntax, { shape: group, list: listOnce(group, parent, inUnion), memberCount: 0 }, space);
      } else {
        if (inUnion) reporter.report(syntax.name, "a union inside a union needs a name: 'name :union'");
        gatherGroup(syntax, parent, space);
      }
    }
  }

  function gatherGroup(syntax: GroupSyntax, parent: Parent, space: Space): void {
    const { kind, members, unparsed, name, ordinal } = syntax;
    if (members.length < (kind === "union" ? 2 : 1) && unparsed.size === 0) {
      reporter.report(name, `a ${kind} needs at least ${kind === "union" ? "two members" : "one member"}`);
    }
    const union = kind === "union" ? new UnionSpace(space) : undefined;
    if (union) unions.set(parent.shape, union);
    gather(syntax, parent, union ?? space);
    if (!ordinal) return;
    const place = () => {
      parent.list();
      if (union?.discriminant !== undefined) {
        reporter.report(ordinal.at, "at most one member of a union can have a lower ordinal than the union");
      }
      union?.placeDiscriminant();
    };
    steps.push({ ordinal, place });
  }

  const size = new StructSpace();
  const struct: Struct = { ...emptyShape(), size, context };
  gather(body, { shape: struct, list: () => {}, memberCount: 0 }, size);
  for (const { place } of inOrdinalOrder(steps, ({ ordinal }) => ordinal, blocks, reporter)) place();
  for (const [shape, union] of unions) shape.discriminantOffset = union.placeDiscriminant() / DISCRIMINANT_BITS;
  return struct;
}

function allocate(space: Space, type: Type): number {
  const bits = dataBits(type);
  if (bits === undefined) return space.addPointer();
  if (bits > 0) return space.addData(bits) / bits;
  space.addVoid();
  return 0;
}
