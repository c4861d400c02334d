import { fill, scopeFor } from '../../config/templates/fill.js';
import type { CellChange, HookCall, RanScripts } from '../../core/activity-types/change.js';
import { checksOf, targetsOf } from '../../core/plan/selector.js';
import type { Cell, CommandLine, Hook, Pipeline } from '../../core/plan/types.js';
import { beforeHooksOf } from '../../core/plan/waves.js';
import { scriptsOf } from '../../io/process/scripts.js';
import { redact } from '../../io/redaction/secrets.js';
import type { LoadedSnapshot } from './snapshots.js';
import type { Task } from './task.js';

// A snapshot contains commands, but not the scripts that they call. So each activity reports its scripts' versions.

interface Commands {
  commands: unknown[];
  artifact: string;
  cell?: Cell;
}

/** Adds the scripts' versions to an activity's result. They are read first, since the activity may take long. */
export function withScripts<Input extends { snapshot: string }, Output extends object>(
  commandsOf: (snapshot: LoadedSnapshot, input: Input) => Commands,
  activity: (task: Task, input: Input) => Promise<Output>,
): (task: Task, input: Input) => Promise<Output & RanScripts> {
  return async (task, input) => {
    const snapshot = await task.snapshot(input.snapshot);
    // If a template cannot be expanded, the activity itself reports the error.
    const scripts = await scriptsIn(snapshot.pipeline, () => commandsOf(snapshot, input)).catch(() => undefined);
    return { ...(await activity(task, input)), scripts };
  };
}

export function commandsOfChange({ pipeline, cell: cellOf }: LoadedSnapshot, change: CellChange): Commands {
  const cell = cellOf(change.cell);
  const { beforeCell, afterCell } = pipeline.hooks;
  const ofTargets = targetsOf(pipeline, cell).flatMap(({ type, settings }) => {
    const whole = change.action === 'rollback' ? (settings.rollback ?? settings.deploy) : settings.deploy;
    return type === 'command' ? [change.traffic === undefined ? whole : settings.shift, settings.current] : [];
  });
  const ofChecks = checksOf(pipeline, cell).map((check) => check.type === 'command' && check.settings.run);
  return {
    commands: [...ofTargets, beforeCell?.run, afterCell?.run, ...ofChecks],
    artifact: change.build.artifact,
    cell,
  };
}

export function commandsOfHook({ pipeline, cell }: LoadedSnapshot, call: HookCall): Commands {
  const { hook, wave, artifact } = call;
  const [first] = pipeline.waves[wave]?.cells ?? [];
  const commands = [hookOf(pipeline, call)?.run];
  return { commands, artifact, cell: hook === 'bootstrap' && first !== undefined ? cell(first) : undefined };
}

export function hookOf({ hooks, waves }: Pipeline, { hook, wave, nth = 0 }: HookCall): Hook | undefined {
  if (hook === 'before') return beforeHooksOf(waves)[nth];
  return hook === 'verify' ? waves[wave]?.verify : hooks[hook];
}

async function scriptsIn(pipeline: Pipeline, find: () => Commands): Promise<RanScripts['scripts']> {
  const { commands, artifact, cell } = find();
  const filled = fill(commands.filter(Boolean) as CommandLine[], scopeFor(pipeline, artifact, cell));
  const scripts = await scriptsOf(filled, pipeline.dir);
  return scripts.length > 0 ? scripts.map((script) => ({ ...script, path: redact(script.path) })) : undefined;
}
