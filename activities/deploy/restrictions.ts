import { currentPipeline } from '../../config/current.js';
import type { EntryCheck } from '../../core/activity-types/entry-check.js';
import { messageOf } from '../../core/common/errors.js';
import { clip, plainLine } from '../../core/common/text.js';
import { editsTo } from '../../core/freezes/edits.js';
import { screen, type Screened } from '../../core/freezes/entry.js';
import { heldBy, type Intent, type Restriction } from '../../core/freezes/restrictions.js';
import type { Cell, Pipeline, Wave } from '../../core/plan/types.js';
import { trueNow } from '../../drivers/common/clock.js';
import { redact } from '../../io/redaction/secrets.js';
import { unlessAborted } from '../../io/timers.js';
import { readHeld } from '../coordination/freezes.js';
import type { LoadedSnapshot } from '../runtime/snapshots.js';
import type { Task } from '../runtime/task.js';

/** Checks the candidate cells against the current freezes, the current pins and the pipeline's current file. */
export async function screenCandidates(
  task: Task,
  snapshot: LoadedSnapshot,
  wave: Wave,
  input: EntryCheck,
  signal: AbortSignal,
): Promise<Screened<EntryCheck['cells'][number]>> {
  const { pipeline } = snapshot;
  const { cells, intent = {}, ignoreWindows } = input;
  const namespace = await readHeld(task, signal);
  if ('unknown' in namespace) {
    const reason = `bakewave cannot find out whether a cell is frozen or pinned, so it waits: ${oneLine(namespace.unknown)}`;
    return { hold: { kind: 'freeze', reason } };
  }
  const [held, now] = [{ ...namespace, freezes: [...namespace.freezes, ...(input.freezes ?? [])] }, trueNow()];
  const onCell = (cell: Cell): Restriction => heldBy(held, pipeline.name, cell, intent, now);
  const onSnapshot = (id: string): Restriction => onCell(snapshot.cell(id));
  // A long freeze should not have every waiting rollout fetch its registry again and again.
  if (wave.cells.every((id) => onSnapshot(id).is !== 'none')) return screen(cells, wave, onSnapshot);

  let file: Pipeline;
  try {
    const asker = `${snapshot.id} ${input.wave}`;
    file = await unlessAborted(signal, () => currentPipeline(task.services.pipelinesDir, pipeline.name, asker));
  } catch (error) {
    const why = `the file of ${pipeline.name} no longer loads, so bakewave cannot tell whether it still allows this deploy`;
    return { hold: { kind: 'file', reason: `${why}: ${oneLine(messageOf(error))}` } };
  }
  const editOn = editsTo(pipeline, wave, file, { ...intent, ignoreWindows }, now);
  const current = new Map(held.freezes.length > 0 ? file.cells.map((cell) => [cell.id, cell]) : []);
  return screen(cells, wave, (id) => {
    // An edit may have moved the cell into a stage or a region that is frozen.
    const [before, after] = [onSnapshot(id), onCell(current.get(id) ?? snapshot.cell(id))];
    return before.is !== 'none' ? before : after.is !== 'none' ? after : (editOn(snapshot.cell(id)) ?? before);
  });
}

/** The final check before a deploy starts. It also answers false if the freezes and pins cannot be read. */
export async function mayStart(
  task: Task,
  { pipeline }: LoadedSnapshot,
  cell: Cell,
  intent: Intent,
  signal: AbortSignal,
): Promise<boolean> {
  const held = await readHeld(task, signal);
  return !('unknown' in held) && heldBy(held, pipeline.name, cell, intent, trueNow()).is === 'none';
}

function oneLine(text: string): string {
  return clip(plainLine(redact(text)), 500);
}
