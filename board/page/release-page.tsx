import type { VNode } from 'preact';
import { advisedActions } from '../../views/describe.js';
import { Release } from '../../views/html/release/release.js';
import { touchedBy } from '../data/cells.js';
import type { View } from '../data/types.js';
import { pathTo } from '../routes.js';
import { useCanChange } from './commands.js';
import { ReleaseButtons, SkipCellButton } from './release-buttons.js';

export function ReleasePage({ status, evidence, now }: Extract<View, { page: 'release' }>): VNode {
  const release = { ...status, actions: advisedActions(status), touched: touchedBy(status) };
  const canSteer = useCanChange() && status.actions.length > 0;
  return (
    <>
      <p class="up">
        <a href="/">Fleet</a> / <a href={pathTo('pipeline', status.pipeline)}>{status.pipeline}</a>
      </p>
      <Release
        status={status}
        evidence={evidence}
        now={now}
        buttons={canSteer && <ReleaseButtons release={release} />}
        cellLink={(id) => <a href={pathTo('cell', id)}>{id}</a>}
        cellButton={({ id, state }) =>
          canSteer && state === 'pending' && <SkipCellButton key={id} release={release} cell={id} />
        }
      />
    </>
  );
}
