import pLimit from 'p-limit';
import type { CellReading } from '../../core/checks/reading.js';
import { own } from '../../core/common/objects.js';
import type { LockUse } from '../../core/lock.js';
import type { Pipeline } from '../../core/plan/types.js';
import type { WatchMemory } from '../../core/watch/state.js';
import { trueNow } from '../../drivers/common/clock.js';

const LOOKUPS_AT_ONCE = 16;
/** For healthy readings, Temporal is asked about the locks no faster than this. */
const MS_PER_LOCK = 50;

interface Lookup {
  /** Absent until the request has started. */
  startedAt?: number;
  use: Promise<LockUse | undefined>;
}

/** Ignores a cell's readings while another pipeline holds its lock, because that pipeline may have drained the cell. */
export class OtherHolders {
  private readonly lookups = new Map<string, Lookup>();
  private readonly limit = pLimit(LOOKUPS_AT_ONCE);
  private readonly roundMs: number;

  /** `ask` gives the last use of a lock by another pipeline, if that lasted until `since` or later. */
  constructor(
    private readonly locks: Pipeline['locks'],
    private readonly memory: WatchMemory,
    private readonly ask: (lock: string, since: number) => Promise<LockUse | undefined>,
    /** A healthy reading matters only to a bake, whose clock it advances. */
    private readonly siftsHealthy = true,
  ) {
    this.roundMs = new Set(Object.values(locks ?? {})).size * MS_PER_LOCK;
  }

  /** When another pipeline was last known to hold the cell's lock. Metrics from before that time are not evidence. */
  heldUntil(cell: string): number {
    return own(this.memory.lockedUntil, own(this.locks, cell) ?? '') ?? 0;
  }

  /** Returns the reading as it should count, given the time at which it was requested. */
  async sift(seen: CellReading, askedAt: number): Promise<CellReading> {
    const lock = own(this.locks, seen.cell);
    if (lock === undefined || (!this.siftsHealthy && seen.reading.result === 'healthy')) return seen;
    const notBefore = trueNow() - (seen.reading.result === 'healthy' ? this.roundMs : 0);
    const use = await this.lookUp(lock, notBefore, askedAt);
    if (!use || (use.until ?? Infinity) < askedAt) return seen;
    const detail = `is not counted while pipeline ${use.pipeline} holds the lock "${lock}"`;
    return { ...seen, warming: true, reading: { result: 'no-data', detail } };
  }

  private lookUp(lock: string, notBefore: number, askedAt: number): Lookup['use'] {
    const last = this.lookups.get(lock);
    if (last && (last.startedAt ?? Infinity) >= notBefore) return last.use;
    const start = async (): Lookup['use'] => {
      const startedAt = (next.startedAt = trueNow());
      // When Temporal does not answer, the reading counts, because a failure must still roll back.
      const use = await this.ask(lock, Math.min(askedAt, last?.startedAt ?? askedAt)).catch(() => undefined);
      if (use) (this.memory.lockedUntil ??= {})[lock] = use.until ?? startedAt;
      return use;
    };
    const next: Lookup = { use: Promise.resolve(last?.use).then(() => this.limit(start)) };
    this.lookups.set(lock, next);
    return next.use;
  }
}
