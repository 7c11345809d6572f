/** Checked names and values, as Headers lists them. */
export type Metadata = readonly (readonly [name: string, value: string])[];

/** What one call goes by. The core hands it on, also to the calls that are pipelined on that one. */
export interface CallSettings {
  /** Any of them cancels the call. Never empty. */
  readonly signals?: readonly AbortSignal[];
  readonly timeoutMs?: number;
  readonly metadata?: Metadata;
  /** Set if the library may cancel the call while its session goes on, so that a result may come which nobody reads. */
  readonly isCancelable?: boolean;
  /** Set if the call is a peer's, which this end only passes on. */
  readonly isRelayed?: boolean;
  /** Set by interceptors. The steps of a loop take over that of the call which gave their iterator. */
  readonly operation?: Operation;
}

/** A call, along with the steps of any loop over its result. */
export interface Operation {
  /** What the call went by before interceptors had changed that. */
  readonly options: CallSettings | undefined;
}

/** Either's signals cancel. For the rest the newer options win, and in metadata name by name. */
export function merge(older: CallSettings | undefined, newer: CallSettings): CallSettings {
  const kept = older?.metadata?.filter(([name]) => !newer.metadata?.some(([other]) => other === name));
  return {
    signals: newer.signals ? [...new Set([...(older?.signals ?? []), ...newer.signals])] : older?.signals,
    timeoutMs: newer.timeoutMs ?? older?.timeoutMs,
    metadata: kept ? [...kept, ...(newer.metadata ?? [])] : newer.metadata,
  };
}

/** The first of a call's signals that has aborted, if any has. */
export function abortedSignal(options: CallSettings | undefined): AbortSignal | undefined {
  return options?.signals?.find((signal) => signal.aborted);
}

export function timeoutError(what: string, timeoutMs: number): DOMException {
  return new DOMException(`${what} took longer than its timeoutMs (${timeoutMs}).`, "TimeoutError");
}

/** Undefined for none. */
export function metadataOf(headers: Headers): Metadata | undefined {
  const entries = [...headers];
  return entries.length > 0 ? entries : undefined;
}
