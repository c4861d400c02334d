import { log } from '@temporalio/activity';
import type { Client } from '@temporalio/client';
import { ApplicationFailure } from '@temporalio/common';
import { LRUCache } from 'lru-cache';
import { findPipeline } from '../../config/load.js';
import { keepSecretsOf } from '../../config/secrets.js';
import type { Snapshot } from '../../core/activity-types/prepare.js';
import { messageOf } from '../../core/common/errors.js';
import type { Cell, Pipeline, Wave } from '../../core/plan/types.js';
import { beforeHooksOf } from '../../core/plan/waves.js';
import type { Guard } from './guard.js';

/** Older snapshots are evicted once the cache holds this many cells. */
const CELLS_KEPT = 50_000;
const CELLS_PER_SNAPSHOT = 50;
const NO_HOOK = { run: 'exit 0', env: {}, timeoutMs: 60_000 };

export interface LoadedSnapshot extends Snapshot {
  rollout: string;
  cell: (id: string) => Cell;
}

/** Each rollout's pipeline, kept here so that it need not be written into the history with every activity. */
export class Snapshots {
  private readonly cache = new LRUCache<string, Promise<LoadedSnapshot>>({ maxSize: CELLS_KEPT });

  constructor(
    private readonly client: Client,
    private readonly pipelinesDir: string,
    private readonly guard?: Guard,
  ) {}

  keep(rollout: string, snapshot: Snapshot, isFromFile = false): void {
    // The cache would refuse a snapshot that is larger than its limit.
    const size = Math.min(CELLS_PER_SNAPSHOT + snapshot.pipeline.cells.length, CELLS_KEPT);
    // The worker that took the snapshot may have had the folder at another path.
    const here = { ...snapshot, pipeline: { ...snapshot.pipeline, dir: this.pipelinesDir } };
    const key = `${rollout} ${snapshot.id}`;
    const whyMissing = (id: string): string => {
      const { name } = snapshot.pipeline;
      if (!isFromFile) return `${name} has no cell named ${id}`;
      // The next attempt reads the file again.
      this.cache.delete(key);
      return `this rollout's snapshot is not signed, and the file of ${name} no longer has the cell ${id}; put the cell back in the file`;
    };
    this.cache.set(key, Promise.resolve(load(rollout, here, whyMissing)), { size });
  }

  /** On a cache miss, queries the rollout for the snapshot. The file may have changed since. */
  get(rollout: { workflowId: string; runId?: string }, id: string): Promise<LoadedSnapshot> {
    const key = `${rollout.workflowId} ${id}`;
    const known = this.cache.get(key);
    if (known) return known;
    const fetching = this.fetch(rollout, id, key);
    this.cache.set(key, fetching, { size: 1 });
    return fetching;
  }

  private async fetch(
    { workflowId, runId }: { workflowId: string; runId?: string },
    id: string,
    key: string,
  ): Promise<LoadedSnapshot> {
    try {
      const handle = this.client.workflow.getHandle(workflowId, runId);
      const snapshot = await this.client.withDeadline(Date.now() + 20_000, () =>
        handle.query<Snapshot | undefined>('snapshot'),
      );
      if (snapshot?.id !== id) throw ApplicationFailure.nonRetryable(`${workflowId} holds no such snapshot`);
      const isTrusted = (await this.guard?.isSigned(snapshot)) ?? true;
      this.keep(workflowId, isTrusted ? snapshot : await this.fromFile(snapshot), !isTrusted);
      return await this.get({ workflowId }, id);
    } catch (error) {
      this.cache.delete(key);
      throw error;
    }
  }

  /**
   * A rollout that began before `--access`, or under a key that is gone, must still finish or roll back. Its snapshot
   * could equally be forged, so it gives only the waves. All that can run or be reached comes from the worker's file.
   */
  private async fromFile({ id, pipeline: { name, waves, firstWave, releases } }: Snapshot): Promise<Snapshot> {
    const { pipeline } = await findPipeline(this.pipelinesDir, name).catch((error: unknown) => {
      // An ordinary error is retried, so the work goes on once the file is fixed.
      throw new Error(`the snapshot is not signed, so the pipeline's file must load: ${messageOf(error)}`);
    });
    log.warn(`A snapshot of ${pipeline.name} is not signed with a key of this worker, so the file stands in for it`);
    return {
      id,
      pipeline: { ...pipeline, waves: waves.map((wave) => withHooksOf(pipeline, wave)), firstWave, releases },
    };
  }
}

/** The keys that are taken from the snapshot are listed, so that a new kind of command cannot come along with them. */
function withHooksOf({ waves }: Pipeline, wave: Wave): Wave {
  const { name, lane, cells, share, parallel, approval, windows, blackouts, bake, steps, onFailure, waivable } = wave;
  const own = waves.find((each) => each.name === name);
  // A rollout counts its `before` hooks, so one that has left the file still has to be in the list.
  const before = wave.before?.map(
    ({ entry }) => beforeHooksOf(waves).find((hook) => hook.entry === entry) ?? { entry, ...NO_HOOK },
  );
  const plan = { name, lane, cells, share, parallel, approval, windows, blackouts, bake, steps, onFailure, waivable };
  return { ...own, ...plan, before, verify: wave.verify && own?.verify };
}

function load(rollout: string, snapshot: Snapshot, whyMissing: (cell: string) => string): LoadedSnapshot {
  keepSecretsOf(snapshot.pipeline);
  const cells = new Map(snapshot.pipeline.cells.map((cell) => [cell.id, cell]));
  const cell = (id: string): Cell => {
    const found = cells.get(id);
    if (!found) throw new Error(whyMissing(id));
    return found;
  };
  return { ...snapshot, rollout, cell };
}
