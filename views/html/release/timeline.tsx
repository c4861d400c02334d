import type { VNode } from 'preact';
import { clip, utc } from '../../../core/common/text.js';
import { formatTraffic } from '../../../core/plan/steps.js';
import type { RolloutStatus, WaveStatus } from '../../../core/protocol/status.js';
import { shortNames } from '../../names.js';
import * as words from '../../words.js';
import { Chart, LEFT, Legend, type TimeAxis, TOP } from '../axes.js';

const ROW_HEIGHT = 34;
const TALLEST = 520;
const LABEL_HEIGHT = 13;
const SHARE_WIDTH = 30;

/** A bar for each wave that began: its deploy, then its bake, once for each traffic step. The gaps are waits. */
export function Timeline({ status, axis }: { status: RolloutStatus; axis: TimeAxis }): VNode {
  const begun = status.waves.filter(({ startedAt }) => startedAt !== undefined);
  if (begun.length === 0) return <p class="quiet">No wave has begun.</p>;
  const height = Math.min(ROW_HEIGHT, TALLEST / begun.length);
  const labelEvery = Math.ceil(LABEL_HEIGHT / height);
  const bottom = TOP + begun.length * height + 6;
  const shortName = shortNames(
    status.waves.map(({ name }) => name),
    (text) => clip(text, 16),
  );
  const tones = new Set(begun.flatMap((wave) => bakesOf(wave, axis).map(({ tone }) => tone)));
  return (
    <>
      <Chart label="Timeline of waves" axis={axis} bottom={bottom}>
        {begun.map((wave, index) => (
          <>
            {index % labelEvery === 0 && (
              <text class="name wave-name" x={LEFT - 10} y={TOP + (index + 0.5) * height + 4} text-anchor="end">
                {shortName(wave.name)}
              </text>
            )}
            <Bars wave={wave} axis={axis} middle={TOP + (index + 0.5) * height} height={Math.max(1, height * 0.45)} />
          </>
        ))}
        {status.audit.map((entry) => (
          <circle class="action" cx={axis.x(entry.at)} cy={bottom} r={4}>
            <title>{`${utc(entry.at)}: ${words.auditLine(entry)}`}</title>
          </circle>
        ))}
      </Chart>
      <Legend
        entries={{
          'deploy low': 'deploying',
          good: tones.has('good') && 'baked',
          active: tones.has('active') && 'baking',
          waiting: tones.has('waiting') && 'baking, later rolled back',
          bad: tones.has('bad') && 'baking, then it or its rollback failed',
          quiet: tones.has('quiet') && 'baking, then stopped',
          action: status.audit.length > 0 && 'operator action',
        }}
      />
    </>
  );
}

function Bars({
  wave,
  axis,
  middle,
  height,
}: {
  wave: WaveStatus;
  axis: TimeAxis;
  middle: number;
  height: number;
}): VNode {
  const start = axis.x(wave.startedAt ?? axis.from);
  const end = axis.x(wave.endedAt ?? axis.to);
  const bake = wave.bakeStartedAt === undefined ? undefined : axis.x(wave.bakeStartedAt);
  const bar = (kind: string, from: number, to: number, thickness: number): VNode => (
    <rect class={kind} x={from} y={middle - thickness / 2} width={Math.max(2, to - from)} height={thickness} rx={2} />
  );
  return (
    <g>
      <title>{`${wave.name}: ${words.stateName(wave.state)}, ${words.bakeProgress(wave)}`}</title>
      {bar('deploy', start, bake ?? end, height / 2)}
      {bakesOf(wave, axis).map(({ from, to, tone, traffic }) => (
        <>
          {bar(tone, from, to, height)}
          {traffic !== undefined && to - from > SHARE_WIDTH && height > LABEL_HEIGHT && (
            <text x={from + 2} y={middle - height / 2 - 3}>
              {formatTraffic(traffic)}
            </text>
          )}
        </>
      ))}
    </g>
  );
}

/** The bakes of the traffic steps that the wave has passed, and then its latest bake. */
function bakesOf(wave: WaveStatus, axis: TimeAxis): { from: number; to: number; tone: words.Tone; traffic?: number }[] {
  const { steps = [], step = 0 } = wave;
  const passed = steps.slice(0, step).map((each) => ({ ...each, tone: 'good' as const }));
  const latest = { ...wave, traffic: steps[step]?.traffic, tone: words.TONES[wave.state] };
  return [...passed, latest].flatMap(({ bakeStartedAt, endedAt, tone, traffic }) =>
    bakeStartedAt === undefined ? [] : { from: axis.x(bakeStartedAt), to: axis.x(endedAt ?? axis.to), tone, traffic },
  );
}
