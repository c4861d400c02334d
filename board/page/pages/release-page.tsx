import type { VNode } from 'preact';
import { advisedActions } from '../../../views/describe.js';
import { Release } from '../../../views/html/release/release.js';
import { touchedBy } from '../../data/cells.js';
import type { View } from '../../data/types.js';
import { linkTo, ROOT } from '../address.js';
import { Commits } from '../commits.js';
import { useCanChange } from '../controls/commands.js';
import { ReleaseButtons, SkipCellButton } from '../controls/release-buttons.js';
import { namesOf } from '../names.js';

export function ReleasePage({ status, evidence, now, changes }: Extract<View, { page: 'release' }>): VNode {
  const at = status.waves.find(({ name }) => name === status.wave);
  const lanes = status.waves.filter(({ active }) => active);
  const release = { ...status, at, lanes, actions: advisedActions(status), touched: touchedBy(status) };
  const canSteer = useCanChange() && status.actions.length > 0;
  return (
    <>
      <p class="up">
        <a href={ROOT}>Fleet</a> / <a href={linkTo('pipeline', status.pipeline)}>{status.pipeline}</a>
      </p>
      <Release
        status={status}
        evidence={evidence}
        now={now}
        buttons={
          <>
            {canSteer && (
              <ReleaseButtons release={release} name={`${status.pipeline} ${namesOf([]).rollout(status)}`} />
            )}
            <Commits shown={changes} />
          </>
        }
        addressOf={(id) => linkTo('release', id)}
        cellLink={(id) => <a href={linkTo('cell', id)}>{id}</a>}
        cellButton={({ id, state }) =>
          canSteer && state === 'pending' && <SkipCellButton key={id} release={release} cell={id} />
        }
      />
    </>
  );
}
