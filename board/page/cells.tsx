import type { VNode } from 'preact';
import { plural } from '../../core/common/text.js';
import { formatTraffic } from '../../core/plan/steps.js';
import { stateName } from '../../views/words.js';
import type { Build, CellMark } from '../data/types.js';
import type { Names } from './names.js';

const STEPS: Record<string, number | undefined> = {
  ArrowRight: 1,
  ArrowDown: 1,
  ArrowLeft: -1,
  ArrowUp: -1,
  Home: -Infinity,
  End: Infinity,
};
const SIGNS = {
  deploying: '↑',
  'rolling back': '↓',
  failed: '✕',
  'rollback failed': '✕',
  sick: '!',
  'changed by hand': '≠',
  unproven: '?',
  behind: '‹',
  pinned: '=',
};
const ROLES: Record<Build['role'], string> = {
  'in flight': 'in flight, ',
  'last good': 'last good, ',
  'failed late': 'failed late, still on ',
  'rolled back': 'refused, still on ',
  unproven: 'did not pass, still on ',
  other: '',
};

type Condition = keyof typeof SIGNS;

interface Props {
  cell: CellMark;
  path: string;
  build: Build | undefined;
  /** The mark stands for several cells that are alike. */
  isGroup: boolean;
  takesTab: boolean;
}

/** A cell, marked by its build and by the most pressing of its conditions. */
export function Cell({ cell, path, build, isGroup, takesTab }: Props): VNode {
  const conditions = conditionsOf(cell);
  const [first] = conditions;
  const label = [`${cell.id}: ${cell.artifact ?? 'build not known'}`, ...conditions].join(', ');
  return (
    <a
      class={`cell ${classOf(build)} ${first?.replaceAll(' ', '-') ?? ''}`}
      href={path}
      title={cell.detail === undefined || isGroup ? label : `${label}: ${cell.detail}`}
      aria-label={label}
      tabindex={takesTab ? 0 : -1}
      data-mark={build?.mark ?? '?'}
      data-sign={first && SIGNS[first]}
    >
      <span class={isGroup ? 'group' : undefined}>
        {cell.id}
        {cell.traffic !== undefined && ` ${formatTraffic(cell.traffic)}`}
      </span>
    </a>
  );
}

/** The key to a pipeline's marks and signs. */
export function Key({ builds, cells, names }: { builds: Build[]; cells: CellMark[]; names: Names }): VNode {
  const unknown = cells.filter(({ artifact }) => artifact === null).length;
  const shown = cells.flatMap((cell) => conditionsOf(cell).slice(0, 1));
  return (
    <ul class="key">
      {builds.map((build) => (
        <li key={build.artifact} class={classOf(build)}>
          <b>{build.mark}</b>
          {build.mark !== build.artifact && (
            <span class="artifact" title={build.artifact}>
              {names.build(build.artifact)}
            </span>
          )}
          <span class="quiet">{ROLES[build.role] + plural(build.cells, 'cell')}</span>
        </li>
      ))}
      {unknown > 0 && (
        <li class="unknown">
          <b>?</b>
          <span class="quiet">not known, {plural(unknown, 'cell')}</span>
        </li>
      )}
      {[...new Set(shown)].map((condition) => (
        <li key={condition} class={condition.replaceAll(' ', '-')}>
          <i>{SIGNS[condition]}</i>
          <span class="quiet">
            {shown.filter((each) => each === condition).length} {condition}
          </span>
        </li>
      ))}
    </ul>
  );
}

export function conditionsOf({ state, sick, drift, unproven, behind, pinned }: CellMark): Condition[] {
  const conditions = [
    state && (stateName(state) as Condition),
    sick && 'sick',
    drift && 'changed by hand',
    unproven && 'unproven',
    behind && 'behind',
    pinned && 'pinned',
  ] as const;
  return conditions.filter((condition) => typeof condition === 'string');
}

/** A pipeline's cells are one stop for Tab, and the arrow keys move among them. */
export function moveAmongCells(event: KeyboardEvent & { currentTarget: HTMLElement }): void {
  const cells = Array.from(event.currentTarget.querySelectorAll<HTMLElement>('a.cell'));
  const [step, index] = [STEPS[event.key], cells.findIndex((cell) => cell === event.target)];
  if (step === undefined || index < 0 || event.altKey || event.metaKey) return;
  event.preventDefault();
  cells[Math.max(0, Math.min(cells.length - 1, index + step))]?.focus();
}

function classOf(build: Build | undefined): string {
  if (!build) return 'unknown';
  return build.colour === undefined ? build.role.replace(' ', '-') : `colour-${build.colour}`;
}
