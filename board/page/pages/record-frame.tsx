import type { ComponentChildren, VNode } from 'preact';
import { Note, Time } from '../../../views/html/parts.js';
import type { RecordView } from '../../data/types.js';

interface Props<Result> {
  title: string;
  view: RecordView<Result>;
  /** The page's own filters, which follow the pipeline and the period. */
  fields?: ComponentChildren;
  draw: (result: Result) => ComponentChildren;
}

/** What the audit page and the metrics page share: the filters, and then the result or why there is none. */
export function RecordFrame<Result>({ title, view, fields, draw }: Props<Result>): VNode {
  const { filter, pipelines, readAt } = view;
  return (
    <>
      <div class="toolbar">
        <h1>{title}</h1>
        <p class="quiet">
          Read at <Time at={readAt} />
        </p>
      </div>
      <form class="filters" aria-label="Filters" onSubmit={applyFilters}>
        <Choice label="Pipeline" name="pipeline" options={pipelines} chosen={filter.pipeline} />
        <label>
          From (UTC) <input type="date" name="from" defaultValue={filter.from} />
        </label>
        <label>
          To (UTC) <input type="date" name="to" defaultValue={filter.to} />
        </label>
        {fields}
        <button class="primary">Show</button>
      </form>
      {'problem' in view ? <Note tone="bad" label="Not read:" text={view.problem} /> : draw(view.result)}
    </>
  );
}

/** A list of options after "All". The chosen one is listed even if no entry has it. */
export function Choice(props: {
  label: string;
  name: string;
  options: string[];
  chosen: string;
  nameOf?: (option: string) => string;
}): VNode {
  const { label, name, options, chosen, nameOf = String } = props;
  return (
    <label>
      {label}
      <select name={name}>
        {[...new Set(['', ...options, chosen])].map((option) => (
          <option value={option} selected={option === chosen}>
            {option === '' ? 'All' : nameOf(option)}
          </option>
        ))}
      </select>
    </label>
  );
}

/** The board's content security policy lets no form submit itself. The filters go in the address, so it can be shared. */
function applyFilters(event: Event & { currentTarget: HTMLFormElement }): void {
  event.preventDefault();
  const fields = event.currentTarget.querySelectorAll<HTMLInputElement>('[name]');
  location.search = new URLSearchParams(Array.from(fields, ({ name, value }) => [name, value])).toString();
}
