import { beginDeploy, endDeploy } from '../../core/rollout/changes/deploy.js';
import { applyPrepared, applyQueueReply } from '../../core/rollout/queue/start.js';
import { newRollout } from '../../core/rollout/state.js';
import { allWaves } from '../../core/rollout/wave-state.js';

/** A release of `v2` that has read its pipeline. */
export function prepared(pipeline, request = {}) {
  const rollout = newRollout('id', 'ticket', { pipeline: 'checkout', artifact: 'v2', ...request }, 0);
  applyPrepared(rollout, {
    snapshot: { pipeline: { targets: [], ...pipeline } },
    tuning: {},
    warnings: [],
    reviewed: true,
  });
  return rollout;
}

/** Lets the rollout out of the queue. */
export function started(rollout, grant = {}) {
  const standing = { is: 'holding', freezes: [] };
  applyQueueReply(rollout, { standing, grant: { artifact: rollout.artifact, record: {}, ...grant } }, 0);
  return rollout;
}

/** Deploys to a cell that ran `v1`, unless `found` says otherwise. Gives the change that was asked for. */
export function deployTo(rollout, id, { result = { is: 'done' }, now = 0, ...found } = {}) {
  const wave = allWaves(rollout).find(({ plan }) => plan.cells.includes(id));
  const change = beginDeploy(rollout, wave, { id, previous: { artifact: 'v1' }, ...found }, now, now);
  endDeploy(rollout, id, result, now);
  return change;
}
