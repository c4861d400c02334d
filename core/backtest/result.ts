/** How one simulated rollout went. */
export interface BacktestStart {
  at: string;
  /**
   * A run is `unfinished` when it reached the end of the history, or when a sick cell blocked it for a day. A run is
   * `failed-late` when it passed every wave, and a check then failed under `watchAfter`.
   */
  state: 'succeeded' | 'rolled-back' | 'halted' | 'failed-late' | 'unfinished';
  afterMs: number;
  /** This key and the next four say what stopped the run. */
  wave?: string;
  check?: string;
  cell?: string;
  /**
   * `limit` is `min`, `max` or an alarm. `outage` is a limit that untouched cells failed too. `short-history` and
   * `fleet-wide` are the halts of `compare`: it had too little history to roll back, or every cell got worse at once.
   */
  cause?: 'limit' | 'compare' | 'short-history' | 'fleet-wide' | 'outage' | 'blind' | 'blocked';
  reason?: string;
  /** When `compare` stopped the run, this is the cell's level as a multiple of its usual level. */
  timesUsual?: number;
  /** When a check found a cell worse, this is the time since the first deploy to a cell that the check covers. */
  failedAfterMs?: number;
  /** The injected check stops this run just as soon without the injection, so the run does not count as a catch. */
  anyway?: true;
  /** When the run halted because it started before the cell's recorded history, this is when that history begins. */
  historyBegins?: string;
  /** The `compare` checks that had too little history to roll back in this run, each with its shortest history. */
  shortHistory?: { check: string; hadMs: number; enoughAt?: number }[];
  /** How long the run waited for suspect, sick or silent cells. */
  waitedMs: number;
}

export interface BacktestCheck {
  name: string;
  type: string;
  /** The factor that the check's metric was multiplied by. */
  injected?: number;
  /** This key and the next two count the runs that this check was the first to stop. */
  rolledBack: number;
  halted: number;
  failedLate: number;
  /** The runs in which the check kept a cell from being deployed for a day. */
  blocked: number;
  /** The runs that tested the check. A run does not count if it lacked history, or if another injection stopped it. */
  judged: number;
  /** The runs that the check stopped because of the injection, and the median time that it took to stop them. */
  caught?: number;
  medianCatchMs?: number;
  suggestions: string[];
}

export interface BacktestResult {
  pipeline: string;
  /** The first start and the last. */
  from: string;
  to: string;
  runs: number;
  succeeded: number;
  rolledBack: number;
  halted: number;
  failedLate: number;
  unfinished: number;
  checks: BacktestCheck[];
  notReplayed: { check: string; type: string; reason: string }[];
  starts: BacktestStart[];
}
