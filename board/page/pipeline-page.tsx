import type { VNode } from 'preact';
import { listOf } from '../../core/common/text.js';
import { Badge, Table, Time, Unknown } from '../../views/html/parts.js';
import type { View } from '../data/types.js';
import { pathTo } from '../routes.js';
import { Attention } from './attention.js';
import { nameOf } from './names.js';
import { Row } from './row.js';

export function PipelinePage({ pipeline, changes, audit }: Extract<View, { page: 'pipeline' }>): VNode {
  const rollouts = changes.map(({ at, rollout, state, moves, by, reason, ...entry }) => [
    <Time at={at} />,
    <a href={pathTo('release', rollout)}>{nameOf(entry)}</a>,
    <Badge state={state} />,
    listOf(
      moves.flatMap(({ cells }) => cells),
      3,
    ),
    by ?? <Unknown />,
    reason,
  ]);
  const commands = audit.map(({ at, action, by, reason, refused }) => [
    <Time at={at} />,
    [action, refused && <span class="quiet"> (refused: {refused})</span>],
    by ?? <Unknown />,
    reason,
  ]);
  return (
    <>
      <h1>{pipeline.name}</h1>
      <Attention pipelines={[pipeline]} />
      <h2>Now</h2>
      <Row pipeline={pipeline} showsAll />
      <h2>History</h2>
      <section>
        <Table headings={['Last change', 'Rollout', 'Ending', 'Cells', 'Who', 'Why']} rows={rollouts} />
      </section>
      <h2>Audit trail</h2>
      <section>
        <Table headings={['When', 'Action', 'Who', 'Why']} rows={commands} />
      </section>
    </>
  );
}
