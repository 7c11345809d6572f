// Where fields go. Every choice here is part of the wire format, down to the order of ties.
// Sizes and offsets are in bits. A size is a power of two, and an offset is a multiple of its size.

const WORD_BITS = 64;
export const DISCRIMINANT_BITS = 16;

/** A struct, or one member of a union: somewhere that fields can be put side by side. */
export interface Space {
  addVoid(): void;
  addPointer(): number;
  addData(size: number): number;
  /** Widens data that was added before, if what follows it is free. */
  grow(offset: number, from: number, to: number): boolean;
}

/** Padding that later fields can fill. There is at most one hole of each size. */
class Holes {
  readonly #offsets = new Map<number, number>();

  smallest(atLeast: number): number | undefined {
    for (let size = atLeast; size < WORD_BITS; size *= 2) if (this.#offsets.has(size)) return size;
    return undefined;
  }

  take(size: number): number | undefined {
    const found = this.smallest(size);
    const offset = found && this.#offsets.get(found);
    if (!found || offset === undefined) return undefined;
    this.#offsets.delete(found);
    this.pad(offset, size, found);
    return offset;
  }

  /** Notes that, of the `whole` bits at `offset`, only the first `used` are taken. */
  pad(offset: number, used: number, whole: number): void {
    for (let size = used; size < whole; size *= 2) this.#offsets.set(size, offset + size);
  }

  grow(offset: number, from: number, to: number): boolean {
    for (let size = from; size < to; size *= 2) if (this.#offsets.get(size) !== offset + size) return false;
    for (let size = from; size < to; size *= 2) this.#offsets.delete(size);
    return true;
  }
}

/** The sections of a struct, which grow a word or a pointer at a time. */
export class StructSpace implements Space {
  dataWordCount = 0;
  pointerCount = 0;
  readonly #holes = new Holes();

  addVoid(): void {}

  addPointer(): number {
    return this.pointerCount++;
  }

  addData(size: number): number {
    const hole = this.#holes.take(size);
    if (hole !== undefined) return hole;
    const offset = this.dataWordCount++ * WORD_BITS;
    this.#holes.pad(offset, size, WORD_BITS);
    return offset;
  }

  grow(offset: number, from: number, to: number): boolean {
    return this.#holes.grow(offset, from, to);
  }
}

/** Data that a union holds in its parent, and that its members overlay. */
interface Region {
  readonly offset: number;
  size: number;
}

/** What a union has taken from the space around it. */
export class UnionSpace {
  readonly regions: Region[] = [];
  readonly pointers: number[] = [];
  discriminant: number | undefined;
  membersInUse = 0;

  constructor(readonly parent: Space) {}

  placeDiscriminant(): number {
    this.discriminant ??= this.parent.addData(DISCRIMINANT_BITS);
    return this.discriminant;
  }

  widen(region: Region, size: number): boolean {
    if (size > region.size && !this.parent.grow(region.offset, region.size, size)) return false;
    region.size = Math.max(region.size, size);
    return true;
  }
}

/** The leading part of a region that one member has claimed. */
interface Claim {
  size: number;
  readonly holes: Holes;
}

/** A claim doubles until a field of this size fits in its second half. */
const sizeToHold = (claim: Claim | undefined, size: number) => (claim ? Math.max(claim.size, size) * 2 : size);

/** One member's use of its union's space. Other members lie over it. */
export class MemberSpace implements Space {
  readonly #claims = new Map<Region, Claim>();
  #pointerCount = 0;
  #inUse = false;

  constructor(readonly union: UnionSpace) {}

  // The discriminant comes with the second member, so that an existing field can move into a new union.
  #use(): void {
    if (!this.#inUse && ++this.union.membersInUse === 2) this.union.placeDiscriminant();
    this.#inUse = true;
  }

  addVoid(): void {
    this.#use();
    this.union.parent.addVoid();
  }

  addPointer(): number {
    this.#use();
    const { pointers, parent } = this.union;
    if (this.#pointerCount === pointers.length) pointers.push(parent.addPointer());
    return pointers[this.#pointerCount++];
  }

  addData(size: number): number {
    this.#use();
    const { union } = this;
    let region =
      this.#tightestRegion(size) ??
      union.regions.find((candidate) => union.widen(candidate, sizeToHold(this.#claims.get(candidate), size)));
    if (!region) {
      region = { offset: union.parent.addData(size), size };
      union.regions.push(region);
    }
    const claim = this.#claims.get(region);
    if (!claim) {
      this.#claims.set(region, { size, holes: new Holes() });
      return region.offset;
    }
    if (!claim.holes.smallest(size)) {
      const whole = sizeToHold(claim, size);
      claim.holes.pad(region.offset, claim.size, whole);
      claim.size = whole;
    }
    return claim.holes.take(size) as number;
  }

  #tightestRegion(size: number): Region | undefined {
    let best: Region | undefined;
    let bestRoom = Infinity;
    for (const region of this.union.regions) {
      const claim = this.#claims.get(region);
      const needed = sizeToHold(claim, size);
      const unclaimed = needed > region.size ? Infinity : claim ? needed / 2 : region.size;
      const room = claim?.holes.smallest(size) ?? unclaimed;
      if (room < bestRoom) [best, bestRoom] = [region, room];
    }
    return best;
  }

  grow(offset: number, from: number, to: number): boolean {
    if (to > WORD_BITS || offset % to !== 0) return false;
    for (const [region, claim] of this.#claims) {
      if (offset < region.offset || offset >= region.offset + region.size) continue;
      if (offset !== region.offset || from !== claim.size) return claim.holes.grow(offset, from, to);
      if (!this.union.widen(region, to)) return false;
      claim.size = to;
      return true;
    }
    return false;
  }
}
