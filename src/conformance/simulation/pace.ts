/** One direction of a connection, as a schedule sees it. */
export interface Link {
  readonly towardsCaller: boolean;
  /** How many frames or messages it holds. */
  readonly waiting: number;
  /** Delivers so many at once; and where they can be cut, this fraction of the next. */
  deliver(count: number, fraction?: number): void;
}

/** Decides what happens next. Given the same choices, a run is the same. */
export interface Schedule {
  /** Whether the program's next step follows its last in the same tick. */
  continues(): boolean;
  /** Delivers on one of the links, which all have frames waiting; or calls `step`, if the program has one ready. */
  advance(links: readonly Link[], step: (() => void) | undefined): void;
}

/** More events than any program needs: past this, frames go round in circles. */
export const MAX_EVENTS = 200_000;

/** Puts the steps of a program under a schedule, beside the deliveries of a network. */
export class Pace {
  #step: (() => void) | undefined;
  /** Opening the roots and reading the logs are no part of the program, so the schedule has no say in them. */
  #scheduled = false;

  /** `onReady` hears that the program waits for its next step to be allowed. */
  constructor(
    private readonly schedule: Schedule,
    private readonly onReady?: () => void,
  ) {}

  /** For the interpreter. */
  beforeStep(): Promise<void> | undefined {
    if (this.#scheduled && this.schedule.continues()) return undefined;
    return this.#turn(true);
  }

  /** For the interpreter. It resolves once nothing is on its way, since a call may outlive its result. */
  settled(): Promise<void> {
    this.#scheduled = false;
    return this.#turn(false);
  }

  #turn(scheduled: boolean): Promise<void> {
    return new Promise((resolve) => {
      this.#step = () => {
        this.#step = undefined;
        this.#scheduled = scheduled;
        resolve();
      };
      this.onReady?.();
    });
  }

  /** Makes one thing happen. False if nothing can. */
  advance(all: readonly Link[]): boolean {
    const links = all.filter((link) => link.waiting > 0);
    if (links.length === 0 && !this.#step) return false;
    if (this.#scheduled) this.schedule.advance(links, this.#step);
    else if (links.length === 0) this.#step?.();
    else for (const link of links) link.deliver(link.waiting);
    return true;
  }
}
