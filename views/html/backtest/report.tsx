import type { VNode } from 'preact';
import type { Replay } from '../../../core/backtest/replay/rollout.js';
import type { BacktestCheck, BacktestResult, BacktestStart } from '../../../core/backtest/result.js';
import { describeCheckResult, outcomesOf } from '../../../core/backtest/summary.js';
import { formatDuration } from '../../../core/common/duration.js';
import { plural, utc } from '../../../core/common/text.js';
import { axisBetween, Legend, type TimeAxis } from '../axes.js';
import { page } from '../page.js';
import { Badge, Folded, Note, Table, Time } from '../parts.js';
import { RecordedPlot, StartsPlot } from './plots.js';

/** The charts of further cells are folded away, though still in the file. */
const OPEN_CELLS = 12;

/** A backtest as one HTML file: its simulated rollouts, and each series with the verdicts that it caused. */
export function renderBacktest(result: BacktestResult, replay: Replay): string {
  const { pipeline, runs, from, to, checks, notReplayed, starts } = result;
  const lastEnd = starts.reduce((last, { at, afterMs }) => Math.max(last, Date.parse(at) + afterMs), 0);
  const axis = axisBetween(Date.parse(from), Math.max(lastEnd, Date.parse(from) + 1000));
  const rows = starts
    .filter(({ state }) => state !== 'succeeded')
    .map(({ at, state, afterMs, wave, reason }) => [
      <Time at={at} />,
      state === 'unfinished' || state === 'failed-late' ? state.replace('-', ' ') : <Badge state={state} />,
      formatDuration(afterMs),
      wave,
      reason,
    ]);
  return page(
    `Backtest of ${pipeline}`,
    <>
      <header class="summary active">
        <span class="badge active">backtest</span>
        <h1>{pipeline}</h1>
        <p class="reason">{outcomesOf(result)}</p>
        <p class="quiet">
          {plural(runs, 'simulated rollout')}, started from {utc(from)} to {utc(to)}. Nothing was deployed.
        </p>
        {notReplayed.map(({ check, reason }) => (
          <Note tone="quiet" label={check} text={`is not replayed: ${reason}.`} />
        ))}
      </header>
      <h2>Simulated rollouts</h2>
      <section>
        <StartsPlot starts={starts} axis={axis} />
        <Legend
          entries={{
            healthy: 'succeeded',
            bad: result.failedLate > 0 ? 'rolled back, or failed late' : 'rolled back',
            waiting: 'halted',
            deploy: result.unfinished > 0 && 'unfinished',
          }}
        />
      </section>
      <h2>Checks</h2>
      {checks.map((check) => checkSection(check, starts, replay, axis))}
      <h2>Rollouts that stopped</h2>
      <section>
        <Table headings={['Start', 'Result', 'After', 'Wave', 'Why']} rows={rows} />
      </section>
      <footer>Written by bakewave. All times are UTC.</footer>
    </>,
  );
}

function checkSection(summary: BacktestCheck, starts: BacktestStart[], replay: Replay, axis: TimeAxis): VNode {
  const { name, type, injected, suggestions } = summary;
  const limits = replay.pipeline.checks.find((check) => check.name === name) ?? {};
  const plots = Array.from(replay.recording.get(name) ?? [], ([cell, recorded]) => {
    return { cell, recorded, limits, stops: starts.filter((start) => start.check === name && start.cell === cell) };
  })
    .sort((a, b) => b.stops.length - a.stops.length)
    .map((subject) => <RecordedPlot {...subject} axis={axis} />);
  return (
    <section>
      <h3>
        {name}{' '}
        <small>
          {type} · {describeCheckResult(summary, starts.length)}
        </small>
      </h3>
      {suggestions.map((text) => (
        <Note tone="waiting" label="Suggestion" text={text} />
      ))}
      <Folded items={plots} open={OPEN_CELLS} draw={(part) => part} />
      <Legend
        entries={{
          updated: `as recorded${injected === undefined ? '' : `, without the ×${injected}`}`,
          bad: 'a rollout that it rolled back, from start to verdict',
          waiting: 'one that it halted',
        }}
      />
    </section>
  );
}
