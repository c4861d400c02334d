import { formatDuration } from '../../core/common/duration.js';
import { percent } from '../../core/common/text.js';
import type { DeliveryMetrics } from '../../core/record/stats.js';

export interface Figure {
  key: Exclude<keyof DeliveryMetrics, 'from' | 'to' | 'stoppedByWave' | 'lateFailures'>;
  name: string;
  meaning: string;
  whyUnknown: string;
  unit: 'count' | 'time' | 'share';
}

/** DORA's five metrics, as the terminal and the board name them. */
export const METRICS: Figure[] = [
  {
    key: 'deploymentsPerDay',
    name: 'Deployments per day',
    meaning: 'Releases that reached production.',
    whyUnknown: 'The record cannot say how many deployments this period had.',
    unit: 'count',
  },
  {
    key: 'leadTimeMs',
    name: 'Lead time',
    meaning: 'The median time from a commit to production.',
    whyUnknown: 'No commit times are known. The pipeline needs a `source`, and each deploy needs `--commit`.',
    unit: 'time',
  },
  {
    key: 'changeFailRate',
    name: 'Change fail rate',
    meaning:
      'The share of deployments that were rolled back, failed late, were undone later, or were followed by a hotfix.',
    whyUnknown: 'This period has no deployments to count.',
    unit: 'share',
  },
  {
    key: 'recoveryTimeMs',
    name: 'Recovery time',
    meaning: 'The median time from a failure to its repair.',
    whyUnknown: 'No deployment failed and was repaired in this period.',
    unit: 'time',
  },
  {
    key: 'reworkRate',
    name: 'Rework rate',
    meaning: 'The share of deployments that were hotfixes.',
    whyUnknown: 'This period has no deployments to count.',
    unit: 'share',
  },
];

export function formatFigure(value: number, unit: Figure['unit']): string {
  if (unit === 'count') return String(Number(value.toPrecision(3)));
  return unit === 'time' ? formatDuration(value) : percent(value);
}

/** `staging: 3, canary: 1` */
export function describeStops({ stoppedByWave }: DeliveryMetrics): string {
  return Object.entries(stoppedByWave)
    .map(([wave, count]) => `${wave}: ${count}`)
    .join(', ');
}
