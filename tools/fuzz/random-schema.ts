// Valid schemas that cover the language, in the subset that Cap'n Proto 0.9 also accepts.

type Kind = "struct" | "enum" | "interface";

interface Declared {
  readonly kind: Kind;
  readonly name: string;
  readonly parent?: Declared;
  readonly parameters: readonly string[];
  /** Planned before any text is written, so that values can name the members of any type. */
  members: Member[];
}

type Type =
  | { readonly kind: "plain"; readonly text: string }
  | { readonly kind: "list"; readonly text: string; readonly element: Type }
  | { readonly kind: "declared"; readonly text: string; readonly declared: Declared }
  /** A type that takes no literal. */
  | { readonly kind: "opaque"; readonly text: string };

interface Member {
  readonly name: string;
  readonly kind: "slot" | "group" | "union";
  readonly type?: Type;
  readonly members: Member[];
  ordinal?: number;
}

const NUMBERS = ["Int8", "Int16", "Int32", "Int64", "UInt8", "UInt16", "UInt32", "UInt64", "Float32", "Float64"];
const DATA_TYPES = ["Void", "Bool", "Bool", "UInt8", ...NUMBERS];
const FLOATS = ["0", "-0.0", "1.5", "-2.25e3", "1e-7", "0.1", "123456789", "3e38", "inf", "-inf", "nan"];
const TEXTS = [
  '""',
  '"plain"',
  '"tab\\t \\"quoted\\" \\\\ \\x41\\101"',
  '"naïve 日本 🙂"',
  '"*/ ` $' + '{x}"',
  '"a" "b"',
];
const COMMENTS = ["A comment.", "  indented", "", "ends */ early, `ticks`, $" + "{x}", "naïve 日本"];

/** mulberry32: numbers from 0 up to 1, the same for the same seed. */
export function seededRandom(seed: number): () => number {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** The text of a schema that imports only standard files. Different seeds give different file ids. */
export function randomSchema(seed: number): string {
  return new SchemaWriter(seededRandom(seed)).file(0xd1ce000000000000n + BigInt(seed >>> 0));
}

const plain = (text: string): Type => ({ kind: "plain", text });
const lineage = (declared?: Declared): Declared[] => (declared ? [...lineage(declared.parent), declared] : []);
const indent = (lines: string[]) => lines.flatMap((line) => line.split("\n")).map((line) => `  ${line}\n`);
const block = (head: string, lines: string[]) => `${head}\n${indent(lines).join("")}}`;

class SchemaWriter {
  readonly #declared: Declared[] = [];
  readonly #aliases: Type[] = [];
  readonly #constants: { name: string; type: Type }[] = [];
  readonly #annotations: { name: string; type: Type }[] = [];
  #names = 0;

  constructor(readonly random: () => number) {}

  #below = (limit: number) => Math.floor(this.random() * limit);
  #chance = (odds: number) => this.random() < odds;
  #pick = <T>(items: readonly T[]) => items[this.#below(items.length)];
  #some = <T>(least: number, most: number, make: () => T) =>
    Array.from({ length: least + this.#below(most - least + 1) }, make);
  #name = (prefix: string) => `${prefix}${this.#names++}`;
  #ofKind = (kind: Kind) => this.#declared.filter((declared) => declared.kind === kind);

  #shuffled<T>(items: readonly T[]): T[] {
    const keyed = items.map((item) => ({ item, key: this.random() }));
    return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
  }

  file(id: bigint): string {
    this.#declare("struct");
    this.#some(2, 6, () => this.#declare(this.#pick(["struct", "struct", "enum", "interface"])));
    const lines = this.#some(0, 2, () => {
      const type = this.#type();
      const text = this.#name("Alias");
      this.#aliases.push({ ...type, text });
      return `using ${text} = ${type.text};`;
    });
    for (const declared of this.#declared) this.#plan(declared);
    const annotations = this.#some(0, 2, () => ({ name: this.#name("note"), type: this.#valueType() }));
    this.#annotations.push(...annotations);
    lines.push(...annotations.map(({ name, type }) => `annotation ${name}(*) :${type.text};${this.#comment()}`));
    lines.push(...this.#some(0, 3, () => this.#constant([])));
    lines.push(...this.#children(undefined));
    const annotation = this.#annotate().trim();
    return `@0x${id.toString(16)};${this.#comment()}\n\n${annotation && `${annotation};\n`}${this.#shuffled(lines).join("\n\n")}\n`;
  }

  #declare(kind: Kind): void {
    const parent = this.#chance(0.4) ? this.#pick(this.#declared.filter((each) => each.kind !== "enum")) : undefined;
    const parameters = kind !== "enum" && this.#chance(0.25) ? this.#some(1, 2, () => this.#name("T")) : [];
    const name = this.#name(kind[0].toUpperCase() + kind.slice(1));
    this.#declared.push({ kind, name, parent, parameters, members: [] });
  }

  #plan(declared: Declared): void {
    const slots: Member[] = [];
    const slot = (type?: Type): Member => {
      slots.push({ kind: "slot", name: this.#name("member"), type, members: [] });
      return slots[slots.length - 1];
    };
    const members = (least: number, depth: number, inUnion: boolean): Member[] => {
      const list = this.#some(least, depth === 0 ? 7 : 4, (): Member => {
        if (depth > 2 || this.#chance(0.75)) return slot(this.#type(declared));
        const isUnion = this.#chance(0.5);
        const inner = members(isUnion ? 2 : 1, depth + 1, isUnion);
        return { kind: isUnion ? "union" : "group", name: this.#name("group"), members: inner };
      });
      if (inUnion || depth > 2 || this.#chance(0.7)) return list;
      return this.#shuffled([...list, { kind: "union", name: "", members: members(2, depth + 1, true) }]);
    };
    const least = declared.kind === "enum" ? 1 : 0;
    declared.members = declared.kind === "struct" ? members(0, 0, false) : this.#some(least, 4, () => slot());
    for (const [ordinal, member] of (this.#chance(0.7) ? this.#shuffled(slots) : slots).entries())
      member.ordinal = ordinal;
  }

  #type(scope?: Declared, depth = 0): Type {
    if (this.#chance(0.6)) return plain(this.#pick(DATA_TYPES));
    if (this.#aliases.length > 0 && this.#chance(0.1)) return this.#pick(this.#aliases);
    if (this.#chance(0.05)) return { kind: "opaque", text: this.#pick(["AnyStruct", "AnyList", "Capability"]) };
    const enums = this.#ofKind("enum");
    return enums.length > 0 && this.#chance(0.2)
      ? this.#reference(this.#pick(enums), scope, depth)
      : this.#pointer(scope, depth);
  }

  #pointer(scope: Declared | undefined, depth: number): Type {
    const parameters = lineage(scope).flatMap((each) => each.parameters);
    if (parameters.length > 0 && this.#chance(0.3)) return { kind: "opaque", text: this.#pick(parameters) };
    if (this.#chance(0.05)) return { kind: "opaque", text: "AnyPointer" };
    if (depth > 2 || this.#chance(0.3)) return plain(this.#pick(["Text", "Data"]));
    if (this.#chance(0.5))
      return this.#reference(this.#pick(this.#declared.filter(({ kind }) => kind !== "enum")), scope, depth);
    const drawn = this.#type(scope, depth + 1);
    const element = drawn.kind === "opaque" ? plain("Text") : drawn;
    return { kind: "list", text: `List(${element.text})`, element };
  }

  /** Names a declaration from the top of the file, or from a scope that it shares with `scope`. */
  #reference(declared: Declared, scope: Declared | undefined, depth: number): Type {
    const path = lineage(declared);
    const shared = path.filter((each) => each !== declared && lineage(scope).includes(each)).length;
    const steps = path.slice(this.#below(shared + 1)).map(({ name, parameters }) => {
      if (parameters.length === 0 || this.#chance(0.2)) return name;
      return `${name}(${parameters.map(() => this.#pointer(scope, depth + 1).text).join(", ")})`;
    });
    return { kind: "declared", text: steps.join("."), declared };
  }

  #valueType(): Type {
    const structs = this.#ofKind("struct");
    const type = this.#chance(0.4) ? this.#reference(this.#pick(structs), undefined, 0) : this.#type();
    return this.#value(type, 0) === undefined ? plain("Text") : type;
  }

  #value(type: Type, depth: number): string | undefined {
    const constant = this.#constants.find((each) => each.type.kind === "plain" && each.type.text === type.text);
    if (constant && this.#chance(0.3)) return constant.name;
    if (type.kind === "opaque") return undefined;
    if (type.kind === "plain") {
      const alias = /^Alias/.test(type.text);
      return alias ? undefined : this.#literal(type.text);
    }
    if (type.kind === "list") {
      const items = this.#some(0, depth > 2 ? 0 : 4, () => this.#value(type.element, depth + 1) ?? []);
      return `[${items.flat().join(", ")}]`;
    }
    const { kind, members } = type.declared;
    if (kind === "interface") return undefined;
    return kind === "enum" ? this.#pick(members).name : `(${this.#assignments(members, depth).join(", ")})`;
  }

  #assignments(members: readonly Member[], depth: number): string[] {
    return members.flatMap((member) => {
      if (depth > 2 || (members.length > 1 && this.#chance(0.4))) return [];
      const inner = () =>
        this.#assignments(member.kind === "union" ? [this.#pick(member.members)] : member.members, depth);
      if (!member.name) return inner();
      const value = member.type ? this.#value(member.type, depth + 1) : `(${inner().join(", ")})`;
      return value === undefined ? [] : `${member.name} = ${value}`;
    });
  }

  #literal(type: string): string {
    if (type === "Void") return "void";
    if (type === "Bool") return this.#pick(["true", "false"]);
    if (type === "Text") return this.#pick(TEXTS);
    if (type === "Data") return this.#pick(['0x"00ff 10"', '0x"de ad be ef 01 23 45 67 89"', ...TEXTS]);
    if (type.startsWith("Float")) return this.#pick(FLOATS);
    const range = 1n << BigInt(type.replace(/\D/g, ""));
    const lowest = type.startsWith("U") ? 0n : -range / 2n;
    const value = this.#pick([lowest, lowest + range - 1n, 0n, lowest + (BigInt(this.#below(2 ** 50)) ** 2n % range)]);
    const size = value < 0n ? -value : value;
    return (value < 0n ? "-" : "") + this.#pick([`${size}`, `0x${size.toString(16)}`, `0${size.toString(8)}`]);
  }

  #comment(): string {
    if (this.#chance(0.8)) return "";
    return this.#pick(["  ", "\n"]) + this.#some(1, 2, () => `# ${this.#pick(COMMENTS)}`).join("\n");
  }

  #annotate(owner?: Declared): string {
    if (this.#annotations.length === 0 || this.#chance(0.85)) return "";
    const { name, type } = this.#pick(this.#annotations);
    // Cap'n Proto 0.9 sees a cycle where enums are annotated with each other's values.
    if (owner?.kind === "enum" && type.kind === "declared" && type.declared.kind === "enum") return "";
    const value = this.#value(type, 1) ?? "";
    if (value === "void") return ` $${name}`;
    return ` $${name}${value.startsWith("(") ? value : `(${value})`}`;
  }

  #constant(path: readonly Declared[]): string {
    const name = this.#name("constant");
    const type = this.#valueType();
    const text = `const ${name} :${type.text} = ${this.#value(type, 0)};${this.#comment()}`;
    this.#constants.push({ name: `${path.map((each) => each.name).join(".")}.${name}`, type });
    return text;
  }

  #children(parent: Declared | undefined): string[] {
    return this.#declared
      .filter((declared) => declared.parent === parent)
      .map((declared) => this.#declaration(declared));
  }

  #declaration(declared: Declared): string {
    const { kind, name, parameters, members } = declared;
    const id = this.#chance(0.1) ? ` @0xf${this.#some(15, 15, () => this.#below(16).toString(16)).join("")}` : "";
    const earlier = this.#ofKind("interface").filter(
      (each) => this.#declared.indexOf(each) < this.#declared.indexOf(declared),
    );
    const bases = kind === "interface" ? earlier.filter(() => this.#chance(0.6)) : [];
    const superclasses = bases.map((base) => this.#reference(base, declared, 1).text);
    const head = [
      `${kind} ${name}${id}`,
      parameters.length > 0 ? `(${parameters.join(", ")})` : "",
      bases.length > 0 ? ` extends(${superclasses.join(", ")})` : "",
      `${this.#annotate(declared)} {${this.#comment()}`,
    ];
    const lines = members.map((member) => this.#member(member, declared));
    if (kind !== "enum" && this.#chance(0.2)) lines.push(this.#constant(lineage(declared)));
    return block(head.join(""), [...lines, ...this.#children(declared)]);
  }

  #member({ kind, name, type, members, ordinal }: Member, scope: Declared): string {
    if (kind !== "slot") {
      const head = name ? `${name} :${kind}${this.#annotate()}` : "union";
      const lines = members.map((member) => this.#member(member, scope));
      return block(`${head} {${this.#comment()}`, lines);
    }
    const signature = type ? ` ${this.#slot(type)}` : scope.kind === "interface" ? this.#signature(scope) : "";
    return `${name} @${ordinal}${signature}${this.#annotate(scope)};${this.#comment()}`;
  }

  #slot(type: Type): string {
    const value = this.#chance(0.3) ? this.#value(type, 1) : undefined;
    return `:${type.text}${value === undefined ? "" : ` = ${value}`}`;
  }

  #signature(owner: Declared): string {
    const implicit = this.#chance(0.2) ? this.#some(1, 2, () => this.#name("M")) : [];
    const scope: Declared = { ...owner, parent: owner, parameters: implicit };
    const list = () => {
      if (this.#chance(0.2)) return this.#reference(this.#pick(this.#ofKind("struct")), scope, 1).text;
      return `(${this.#some(0, 3, () => `${this.#name("param")} ${this.#slot(this.#type(scope))}${this.#annotate()}`).join(", ")})`;
    };
    const results = this.#chance(0.15) ? "" : ` -> ${this.#chance(0.15) ? "stream" : list()}`;
    return `${implicit.length > 0 ? ` [${implicit.join(", ")}]` : ""} ${list()}${results}`;
  }
}
