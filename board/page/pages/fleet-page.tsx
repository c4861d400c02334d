import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { plural } from '../../../core/common/text.js';
import type { PipelineRow } from '../../data/types.js';
import { ROOT } from '../address.js';
import { Attention } from '../attention.js';
import { useCanChange } from '../controls/commands.js';
import { FreezeButton, Freezes, Pins } from '../controls/freezes.js';
import { useUser } from '../controls/rights.js';
import { matching } from '../filter.js';
import { useSteadyList } from '../pointer.js';
import { Row } from '../row.js';

/** Every pipeline, those with a release in flight first, under what needs a person. */
export function FleetPage({ pipelines }: { pipelines: PipelineRow[] }): VNode {
  const [filter, setFilter] = useState(new URLSearchParams(location.search).get('q') ?? '');
  const onInput = ({ currentTarget: { value } }: { currentTarget: HTMLInputElement }): void => {
    setFilter(value);
    history.replaceState(null, '', value === '' ? ROOT : `${ROOT}?${new URLSearchParams({ q: value }).toString()}`);
  };
  const shown = matching(pipelines, filter, useCanChange(), useUser());
  const cells = new Set(shown.flatMap(({ waves }) => waves.flatMap((wave) => wave.cells.map(({ id }) => id))));
  const facts = [
    `${filter.trim() !== '' ? `${shown.length} of ` : ''}${plural(pipelines.length, 'pipeline')}`,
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
          placeholder="Filter by any word on the page"
          value={filter}
          onInput={onInput}
        />
        <FreezeButton />
      </div>
      <Freezes freezes={pipelines[0]?.freezes.filter(({ all }) => all) ?? []} />
      <Pins pins={pipelines.flatMap(({ pins }) => pins.filter((pin) => pin.pipeline === undefined))} />
      <Lists key={filter} pipelines={shown} />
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

function Lists({ pipelines }: { pipelines: PipelineRow[] }): VNode {
  const busyFirst = pipelines.toSorted((a, b) => Number(b.releases.length > 0) - Number(a.releases.length > 0));
  const slots = useSteadyList(busyFirst, ({ name }) => name);
  return (
    <>
      <Attention pipelines={pipelines} />
      <h2>Pipelines</h2>
      {slots.map(({ key, item, isGone }) => (
        <div key={key} class={isGone ? 'slot gone' : 'slot'}>
          <CachedRow pipeline={item} />
        </div>
      ))}
    </>
  );
}

/** Skips rendering an unchanged row. Every reply contains every pipeline, but few of them have changed. */
function CachedRow({ pipeline }: { pipeline: PipelineRow }): VNode {
  return useMemo(() => <Row pipeline={pipeline} />, [JSON.stringify(pipeline)]);
}
