// Freezes and pins. Temporal stores these shapes, so a field never changes its meaning. Times are ISO 8601 in UTC.

/**
 * No pipeline can have this name. Its `pipeline` workflow holds the namespace-wide freezes, all pins, and the record of
 * both.
 */
export const ALL_PIPELINES = '*';

/** The cells that a freeze covers. A cell has to match each list that is given, so an empty scope covers every cell. */
export interface FreezeScope {
  stages?: string[];
  regions?: string[];
  cells?: string[];
}

/** Who set a freeze or a pin, why, and for how long. */
export interface Term {
  at: string;
  /** Null if it lasts until somebody lifts it. */
  until: string | null;
  by: string | null;
  reason: string | null;
}

export interface Freeze extends Term, FreezeScope {
  name?: string;
  /** Present if the freeze applies to every pipeline. */
  all?: true;
}

export interface Pin extends Term {
  cell: string;
  /** Absent if the cell is pinned for every pipeline. */
  pipeline?: string;
}

/** Each list has the oldest first. */
export interface FreezesAndPins {
  freezes: Freeze[];
  pins: Pin[];
}

/** The input of `freeze` and `unfreeze`. */
export interface FreezeInput extends FreezeScope {
  by?: string;
  reason?: string;
  name?: string;
  until?: string;
  /** For `unfreeze`: lift only the freeze that began at this time. */
  frozenAt?: string;
}

/** The input of `pin` and `unpin`. */
export interface PinInput {
  by?: string;
  reason?: string;
  cell: string;
  pipeline?: string;
  until?: string;
}
