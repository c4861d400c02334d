import { createHash } from 'node:crypto';
import { secretsOf } from '../../config/secrets.js';
import { fill, scopeFor } from '../../config/templates/fill.js';
import type { HookCall } from '../../core/activity-types/change.js';
import { formatDuration } from '../../core/common/duration.js';
import { messageOf } from '../../core/common/errors.js';
import { causeAndLastLine, clip, plainLine } from '../../core/common/text.js';
import type { BeforeHook, Cell, Hook, Wave } from '../../core/plan/types.js';
import { pollUntil } from '../../io/poll.js';
import { commandEnv, mustRun } from '../../io/process/run.js';
import { redact } from '../../io/redaction/secrets.js';
import { withTimeout } from '../../io/timers.js';
import { requireOriginalRun } from '../coordination/pipeline.js';
import { withLease } from '../runtime/lease.js';
import { hookOf } from '../runtime/scripts.js';
import type { LoadedSnapshot } from '../runtime/snapshots.js';
import type { Task } from '../runtime/task.js';

export interface HookContext {
  snapshot: LoadedSnapshot;
  cell?: Cell;
  artifact: string;
  action: 'deploy' | 'rollback';
  idempotencyKey: string;
  log: (line: string) => void;
  env?: Record<string, string>;
}

/** Runs a hook of the rollout or of a wave. A failure is returned as `error`. */
export async function runHook(task: Task, call: HookCall): Promise<{ error?: string }> {
  requireOriginalRun(task, call.run);
  const snapshot = await task.snapshot(call.snapshot, call.releases);
  const { pipeline } = snapshot;
  const wave = pipeline.waves[call.wave];
  const hook = hookOf(pipeline, call);
  if (!wave || !hook) return {};
  const cell = call.hook === 'bootstrap' ? snapshot.cell(wave.cells[0] ?? '') : undefined;
  const hookContext: HookContext = {
    snapshot,
    cell,
    artifact: call.artifact,
    action: 'deploy',
    idempotencyKey: idempotencyKey(snapshot, call.hook, call.nth ?? call.wave, call.try),
    log: (line) => void task.context.log.info(line, { pipeline: pipeline.name, cell: cell?.id, hook: call.hook }),
    env: waveVariables(call, wave, hook),
  };
  return withLease(task, `${pipeline.name} ${call.hook} hook`, async ({ signal, confirm }) => {
    try {
      await runHookCommand(call.hook, hook, hookContext, { signal, confirm });
      return {};
    } catch (error) {
      signal.throwIfAborted();
      return { error: plainLine(causeAndLastLine(errorForHistory(error))) };
    }
  });
}

function waveVariables(call: HookCall, { name, cells }: Wave, hook: Hook | BeforeHook): Record<string, string> {
  if ('entry' in hook) return { BAKEWAVE_WAVE: hook.entry };
  return call.hook === 'verify' ? { BAKEWAVE_WAVE: name, BAKEWAVE_CELLS: cells.join(' ') } : {};
}

export async function runHookCommand(
  name: string,
  hook: Hook,
  { snapshot, cell, artifact, log, env: extra, ...facts }: HookContext,
  { signal, confirm }: { signal: AbortSignal; confirm?: () => Promise<void> },
): Promise<void> {
  const { pipeline, rollout } = snapshot;
  const { run, env: own } = fill(hook, scopeFor(pipeline, artifact, cell));
  const env = { ...own, ...extra, ...commandEnv({ pipeline: pipeline.name, rollout, cell, artifact, ...facts }) };
  const subject = `the ${name} hook`;
  const late = (): string => `${subject} did not finish in ${formatDuration(hook.timeoutMs)}`;
  await withTimeout(hook.timeoutMs, { signal, late }, (signal) =>
    pollUntil(
      async () => {
        await confirm?.();
        return mustRun(subject, run, { dir: pipeline.dir, secrets: secretsOf(pipeline), env, signal, log });
      },
      { signal, log },
    ),
  );
}

/** A key that is the same for every retry of one change, and different for every other change. */
export function idempotencyKey({ id }: LoadedSnapshot, ...change: (string | number)[]): string {
  return `bw-${createHash('sha256')
    .update(JSON.stringify([id, ...change]))
    .digest('hex')
    .slice(0, 32)}`;
}

/** Shortens an error for the history, to its first line and the end of the rest. */
export function errorForHistory(error: unknown): string {
  const [cause = '', ...output] = redact(messageOf(error)).split('\n');
  return [clip(cause, 600), ...output.slice(-20).map((line) => clip(line, 300))].join('\n');
}
