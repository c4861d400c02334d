import type { VNode } from 'preact';
import type { PipelineRow } from '../../data/types.js';
import { namesIn } from '../names.js';
import { Button } from './commands.js';
import type { Choice } from './dialog.js';

interface Props {
  pipeline: PipelineRow;
  primary?: boolean;
}

/** Renders nothing if there is no release to go back to. */
export function RollbackButton({ pipeline, primary }: Props): VNode | null {
  const { name, nothingToUndo, releases } = pipeline;
  const choices = waysBack(pipeline);
  if (choices.length === 0) return null;
  const warning =
    nothingToUndo && releases.length === 0 ? `${nothingToUndo}. To go further back, choose how.` : undefined;
  const question = { title: `Roll back ${name}?`, confirm: 'Roll back', choices, warning };
  return (
    <Button
      label="Roll back"
      subject={name}
      primary={primary}
      needs={{ operation: 'rollback', pipelines: [name] }}
      does={question}
    />
  );
}

/** The ways to roll back. Each choice names its release, so that it can never apply to another. */
function waysBack(pipeline: PipelineRow): Choice[] {
  const { name, undo, good, builds, line, failedRollback } = pipeline;
  const names = namesIn(pipeline);
  const request = (destination: { undo: string } | { to: string }): Pick<Choice, 'dryRun' | 'action'> => ({
    dryRun: { kind: 'rollback', pipeline: name, expect: line, ...destination },
    action: (reason) => ['rollback', name, { expect: line, ...destination, reason }],
  });
  const refused = 'then refused until deployed with --force';
  const returns = good
    .filter((to) => failedRollback !== undefined || builds.some(({ artifact }) => artifact !== to))
    .map((to) => ({
      label: `Return every cell to ${names.build(to)}`,
      confirm: `Roll back to ${names.build(to)}`,
      effect: `Whatever is in flight stops, and every cell returns to ${to}, past every gate. The newer builds are ${refused}.`,
      ...request({ to }),
    }));
  if (undo === undefined || line.inLine.length > 0) return returns;
  const label = `Undo ${names.build(undo)}`;
  const effect = `Each cell that runs ${undo} returns to the build that it ran before. ${undo} is ${refused}.`;
  return [{ label, confirm: `Roll back ${names.build(undo)}`, effect, ...request({ undo }) }, ...returns];
}

export function CatchUpButton({ pipeline: { name, good, line }, primary }: Props): VNode {
  const choice: Choice = {
    effect: `${good[0] ?? 'The last good release'} is deployed to the cells that are behind, with checks and rollback.`,
    dryRun: { kind: 'catch-up', pipeline: name, expect: line },
    action: (reason) => ['catchUp', name, { expect: line, reason }],
  };
  return (
    <Button
      primary={primary}
      label="Catch up"
      subject={name}
      needs={{ operation: 'catch-up', pipelines: [name] }}
      does={{ title: `Catch up ${name}?`, confirm: 'Catch up', choices: [choice] }}
    />
  );
}
