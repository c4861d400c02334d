import { watchingUntil } from '../pipeline/record/watched.js';
import type { WatchOffer } from '../protocol/afterwards.js';
import type { Afterwards } from '../protocol/status.js';
import { touchedCells } from './cell-state.js';
import { stagingOf } from './queue/position.js';
import { kindOf, type Rollout, stopOf } from './state.js';

// What a rollout says of the watch that follows it.

/** Undefined unless this is a release that has shipped under `watchAfter`. */
export function watchOfferOf(rollout: Rollout): WatchOffer | undefined {
  const [stop, watchAfter] = [stopOf(rollout), rollout.snapshot?.pipeline.watchAfter];
  if (!watchAfter || stop?.is !== 'shipped' || kindOf(rollout) !== 'release') return undefined;
  const [staging, touched] = [stagingOf(rollout), touchedCells(rollout)];
  if (touched.length === 0) return undefined;
  return { until: stop.at + watchAfter.timeMs, inProduction: touched.some(([id]) => !staging.has(id)) };
}

export function afterwardsOf(rollout: Rollout): Afterwards | undefined {
  const offer = rollout.phase.is === 'ended' ? watchOfferOf(rollout) : undefined;
  return offer && watchingUntil(new Date(offer.until).toISOString());
}
