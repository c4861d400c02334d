import type { VNode } from 'preact';
import type { PipelineRow } from '../data/types.js';
import { Button } from './commands.js';
import type { Choice } from './dialog.js';

interface Props {
  pipeline: PipelineRow;
  primary?: boolean;
}

export function FreezeButton({ pipeline: { name, freeze } }: Props): VNode {
  if (freeze)
    return (
      <Button
        key="unfreeze"
        label="Unfreeze"
        subject={name}
        does={{ action: 'unfreeze', pipeline: name, frozenAt: freeze.at }}
      />
    );
  const choice: Choice = {
    effect: 'No deploy starts until it is unfrozen. Updated cells stay watched, and rollbacks and hotfixes still run.',
    action: (reason) => ({ action: 'freeze', pipeline: name, reason }),
  };
  return (
    <Button
      key="freeze"
      label="Freeze"
      subject={name}
      does={{ title: `Freeze ${name}?`, confirm: 'Freeze', choices: [choice] }}
    />
  );
}

/** Nothing, when there is nowhere to go back to. */
export function RollbackButton({ pipeline, primary }: Props): VNode | null {
  const { name, undo, good, builds, line, failedRollback } = pipeline;
  const way = (to: string | undefined, label: string, effect: string): Choice => ({
    label,
    effect,
    dryRun: { kind: 'rollback', pipeline: name, expect: line, to },
    action: (reason) => ({ action: 'rollback', pipeline: name, expect: line, to, reason }),
  });
  const refused = 'then refused until deployed with --force';
  const choices = [
    ...(undo === undefined || line.inLine.length > 0
      ? []
      : [
          way(
            undefined,
            `Undo ${undo}`,
            `Each cell that ${undo} changed returns to what it ran before. ${undo} is ${refused}.`,
          ),
        ]),
    ...good
      .filter((to) => failedRollback !== undefined || builds.some(({ artifact }) => artifact !== to))
      .map((to) =>
        way(
          to,
          `Return every cell to ${to}`,
          `Whatever is in flight stops, and every cell returns to ${to}, past every gate. The newer builds are ${refused}.`,
        ),
      ),
  ];
  if (choices.length === 0) return null;
  return (
    <Button
      label="Roll back"
      subject={name}
      primary={primary}
      does={{ title: `Roll back ${name}?`, confirm: 'Roll back', choices }}
    />
  );
}

export function CatchUpButton({ pipeline: { name, good, line } }: Props): VNode {
  const choice: Choice = {
    effect: `${good[0] ?? 'The last good release'} is deployed to the cells that are behind, with checks and rollback.`,
    dryRun: { kind: 'catch-up', pipeline: name, expect: line },
    action: (reason) => ({ action: 'catch-up', pipeline: name, expect: line, reason }),
  };
  return (
    <Button
      primary
      label="Catch up"
      subject={name}
      does={{ title: `Catch up ${name}?`, confirm: 'Catch up', choices: [choice] }}
    />
  );
}
