import type { Evidence } from '../../core/checks/evidence.js';
import { own } from '../../core/common/objects.js';
import { causeAndLastLine } from '../../core/common/text.js';
import { isPinnedFor } from '../../core/freezes/cover.js';
import { behindIn } from '../../core/pipeline/record/behind.js';
import { rollbackFailedIn, unprovenIn } from '../../core/pipeline/record/cells.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import type { FreezesAndPins, Pin } from '../../core/protocol/freezes.js';
import type { CatalogEntry, CellView } from '../../core/protocol/lookups.js';
import type { Outcome } from '../../core/protocol/queue.js';
import { cellsOf, type CellStatus, hasEnded, type RolloutStatus } from '../../core/protocol/status.js';
import { readingsAreOld } from '../../views/words.js';
import { splitOf } from '../../views/words.js';
import type { CellMark, ChangesShown } from './types.js';

/** What is known of one pipeline. */
export interface PipelineData {
  record: PipelineState;
  file: CatalogEntry | undefined;
  /** The cells' answers from when they were last asked. */
  asked: CellView[];
  /** The namespace-wide freezes, and all pins. */
  held?: FreezesAndPins;
  statusOf: (id: string) => RolloutStatus | undefined;
  changesOf?: (id: string) => ChangesShown | undefined;
  /** Starts to read any rollout, even one that has ended, and gives what is known so far. */
  readRollout?: (id: string) => { status?: RolloutStatus; evidence?: Evidence };
}

/** By cell: the rollout in flight that has changed it. */
type Changes = Map<
  string,
  Pick<CellMark, 'artifact' | 'state' | 'traffic' | 'sick' | 'detail'> & { rollout: string; since?: string }
>;

/** Returns a function that says what a cell runs: by the running rollout, else the cell's answer, else the record. */
export function marksIn(data: PipelineData): (id: string) => CellMark {
  const { record, asked } = data;
  const changes = changesIn(data);
  const answers = new Map(asked.map((answer) => [answer.id, answer]));
  const isBehind = behindIn(record, outcomesIn(data));
  const hasFailedRollback = rollbackFailedIn(record);
  const isUnproven = unprovenIn(record);
  const pins = new Set(pinsOf(data).map(({ cell }) => cell));
  return (id) => {
    const pinned = pins.has(id) || undefined;
    const change = changes.get(id);
    if (change) {
      const { artifact, state, traffic, sick, detail } = change;
      return { id, artifact, state, traffic, sick, detail, pinned };
    }
    const { artifact: recorded = null, since = null, rollout = null } = own(record.cells, id) ?? {};
    const said = answers.get(id);
    // Ignore an answer from before the cell's last change.
    const answer = said?.since === since && said.rollout === rollout ? said : undefined;
    const artifact = answer ? answer.artifact : recorded;
    const isStuck = hasFailedRollback(id);
    return {
      id,
      artifact,
      state: isStuck ? 'rollback-failed' : undefined,
      unproven: isUnproven(id) || undefined,
      pinned,
      behind: (!pinned && !isStuck && !isUnproven(id) && isBehind(id, artifact)) || undefined,
      drift: answer?.drift === true || undefined,
      sick: answer?.health === 'breached' || undefined,
      detail: answer?.detail ?? undefined,
    };
  };
}

export function pinsOf({ held, record }: PipelineData): Pin[] {
  return held?.pins.filter((pin) => isPinnedFor(pin, record.name)) ?? [];
}

export function changesIn({ record, statusOf }: PipelineData): Changes {
  const changes: Changes = new Map();
  const inFlight = new Set(record.inFlight.map(({ id }) => id));
  for (const status of [...inFlight].flatMap((id) => statusOf(id) ?? [])) {
    const breaches = breachesIn(status);
    for (const cell of cellsOf(status.waves)) {
      // A cell that a later rollout has taken over runs this build only until that rollout starts deploying to it.
      if (cell.takenBy && (changes.has(cell.id) || !inFlight.has(cell.takenBy.id))) continue;
      const change = changeOf(status, cell, own(record.cells, cell.id)?.artifact ?? null);
      if (!change) continue;
      const breach = breaches.get(cell.id);
      const condition = {
        traffic: splitOf(cell) === undefined ? undefined : cell.traffic,
        sick: breach !== undefined || undefined,
        detail: cell.error ? causeAndLastLine(cell.error) : (breach ?? splitOf(cell)),
      };
      changes.set(cell.id, { ...change, ...condition, rollout: status.id, since: cell.changedAt });
    }
  }
  return changes;
}

/** How many cells an abort would restore. */
export function touchedBy({ waves }: RolloutStatus): number {
  return cellsOf(waves).filter((cell) => isTouched(cell) && !cell.takenBy).length;
}

function isTouched({ state }: CellStatus): boolean {
  return state !== 'pending' && state !== 'skipped';
}

function changeOf(
  { kind, artifact }: RolloutStatus,
  cell: CellStatus,
  recorded: string | null,
): Pick<CellMark, 'artifact' | 'state'> | undefined {
  const { state, previous, leftOn = artifact, changedTo = leftOn } = cell;
  switch (state) {
    case 'pending':
    case 'skipped':
      return undefined;
    case 'updated':
      // In a rollback, the state `updated` means that the cell has not been reached yet.
      return kind === 'rollback' ? undefined : { artifact: changedTo };
    case 'deploying':
    case 'failed':
      return { artifact: changedTo, state };
    case 'rolling-back':
      // Until the restore is done, the build that is being taken off may still serve.
      return { artifact: kind === 'rollback' ? recorded : changedTo, state };
    case 'rolled-back':
      return { artifact: previous };
    case 'rollback-failed':
      return { artifact: null, state };
  }
}

/** By cell: a gating check that it fails now. */
function breachesIn(status: RolloutStatus): Map<string, string> {
  const checks = readingsAreOld(status) ? [] : status.checks.filter(({ advisory }) => !advisory);
  return new Map(
    checks.flatMap(({ name, readings }) =>
      readings.flatMap(({ cell, result, detail }) =>
        result === 'breached' ? [[cell, `check "${name}" ${detail}`] as const] : [],
      ),
    ),
  );
}

/** The part of each rollout's outcome that shows which cells it has not reached yet. */
function outcomesIn({ record, statusOf }: PipelineData): Outcome[] {
  return [...record.inFlight, ...record.queue].flatMap(({ id, ticket }) => {
    const status = statusOf(id);
    if (!status) return [];
    const cells = cellsOf(status.waves);
    return {
      ticket,
      succeeded: false,
      condemned: false,
      cells: cells.filter(isTouched).map((cell) => ({ id: cell.id, left: 'unknown', previous: null })),
      skipped: cells.filter(({ state }) => state === 'skipped').map((cell) => cell.id),
      ending: status.state === 'rolling-back' ? 'rolled-back' : hasEnded(status.state) ? status.state : undefined,
    };
  });
}
