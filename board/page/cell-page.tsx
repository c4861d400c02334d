import type { VNode } from 'preact';
import { Badge, Table, Time, Unknown } from '../../views/html/parts.js';
import type { CellInPipeline, View } from '../data/types.js';
import { pathTo } from '../routes.js';
import { conditionsOf } from './cells.js';
import { nameOf } from './names.js';

export function CellPage({ id, runs, changes }: Extract<View, { page: 'cell' }>): VNode {
  const now = runs.map((run) => [
    <a href={pathTo('pipeline', run.pipeline)}>{run.pipeline}</a>,
    run.wave,
    run.artifact === null ? <Unknown /> : <b>{run.artifact}</b>,
    <Condition run={run} />,
    run.rollout && <a href={pathTo('release', run.rollout)}>{run.rollout}</a>,
    run.since ? <Time at={run.since} /> : run.rollout && 'in flight',
  ]);
  const past = changes.map((change) => [
    <Time at={change.at} />,
    change.pipeline,
    [change.from ?? <Unknown />, ...(change.from === change.to ? [] : [' → ', change.to ?? <Unknown />])],
    [<a href={pathTo('release', change.rollout)}>{nameOf(change)}</a>, ' ', <Badge state={change.state} />],
    change.by ?? <Unknown />,
    change.reason,
  ]);
  return (
    <>
      <h1>
        <small>Cell</small> {id}
      </h1>
      <h2>What it runs</h2>
      <section>
        <Table headings={['Pipeline', 'Wave', 'Build', 'Condition', 'Last rollout', 'Since']} rows={now} />
      </section>
      <h2>What changed</h2>
      <section>
        <Table headings={['When', 'Pipeline', 'Build', 'Rollout', 'Who', 'Why']} rows={past} />
      </section>
    </>
  );
}

function Condition({ run }: { run: CellInPipeline }): VNode {
  const conditions = conditionsOf(run);
  if (conditions.length === 0 && run.detail === undefined) return <span class="quiet">nothing to note</span>;
  return <>{[conditions.join(', '), run.detail].filter(Boolean).join(': ')}</>;
}
