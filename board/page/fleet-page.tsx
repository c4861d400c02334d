import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { plural } from '../../core/common/text.js';
import type { PipelineRow } from '../data/types.js';
import { Attention } from './attention.js';
import { conditionsOf } from './cells.js';
import { Row } from './row.js';

/** Every pipeline, those with a release in flight first, under what needs a person. */
export function FleetPage({ pipelines }: { pipelines: PipelineRow[] }): VNode {
  const [filter, setFilter] = useState(new URLSearchParams(location.search).get('q') ?? '');
  const onInput = ({ currentTarget: { value } }: { currentTarget: HTMLInputElement }): void => {
    setFilter(value);
    history.replaceState(null, '', value === '' ? '/' : `/?${new URLSearchParams({ q: value }).toString()}`);
  };
  const wanted = filter.toLowerCase().split(/\s+/).filter(Boolean);
  const shown = wanted.length === 0 ? pipelines : pipelines.filter((pipeline) => matches(pipeline, wanted));
  const busyFirst = shown.toSorted((a, b) => Number(b.releases.length > 0) - Number(a.releases.length > 0));
  const cells = new Set(shown.flatMap(({ waves }) => waves.flatMap((wave) => wave.cells.map(({ id }) => id))));
  const facts = [
    `${wanted.length > 0 ? `${shown.length} of ` : ''}${plural(pipelines.length, 'pipeline')}`,
    plural(cells.size, 'cell'),
    `${shown.flatMap(({ releases }) => releases).length} in flight`,
  ];
  return (
    <>
      <div class="toolbar">
        <h1>Fleet</h1>
        <p class="quiet">{facts.join(' · ')}</p>
        <input
          type="search"
          aria-label="Filter"
          placeholder="Filter by pipeline, cell, build or state"
          value={filter}
          onInput={onInput}
        />
      </div>
      <Attention pipelines={shown} />
      <h2>Pipelines</h2>
      {busyFirst.map((pipeline) => (
        <SteadyRow key={pipeline.name} pipeline={pipeline} />
      ))}
      {shown.length === 0 && (
        <section class="empty">
          {pipelines.length > 0 ? (
            'No pipeline matches the filter.'
          ) : (
            <>
              The worker has no pipelines. <code>bakewave init</code> writes one.
            </>
          )}
        </section>
      )}
    </>
  );
}

/** Every reply holds every pipeline, and few of them have changed. */
function SteadyRow({ pipeline }: { pipeline: PipelineRow }): VNode {
  return useMemo(() => <Row pipeline={pipeline} />, [JSON.stringify(pipeline)]);
}

function matches({ name, waves, builds, releases, freeze }: PipelineRow, wanted: string[]): boolean {
  const text = [
    name,
    freeze ? 'frozen' : '',
    ...waves.flatMap(({ cells }) => cells.flatMap((cell) => [cell.id, ...conditionsOf(cell)])),
    ...builds.map(({ artifact }) => artifact),
    ...releases.flatMap(({ artifact, state }) => [artifact, state]),
  ]
    .join(' ')
    .toLowerCase();
  return wanted.every((word) => text.includes(word));
}
