import type { VNode } from 'preact';
import { formatTraffic } from '../../core/plan/steps.js';
import { bakedShare, shownState, stateName } from '../../views/words.js';
import type { CellMark, PipelineRow, Release } from '../data/types.js';
import { linkTo } from './address.js';
import { Cell, conditionsOf } from './cells.js';
import type { Names } from './names.js';

/** On the first page, a wave with more cells than this shows those that are alike as one. */
const MOST_SHOWN = 100;
const FEWEST_GROUPED = 10;
/** About as many marks as a group is wide. */
const GROUP_WIDTH = 4;

interface Props {
  pipeline: PipelineRow;
  wave: PipelineRow['waves'][number];
  names: Names;
  showsAll: boolean;
}

export function Wave({ pipeline, wave, names, showsAll }: Props): VNode {
  const here = pipeline.releases.flatMap((release) => {
    const at = release.lanes?.find(({ name }) => name === wave.name);
    return at ? { ...release, at, state: stateInLane(release, at) } : release.wave === wave.name ? release : [];
  });
  const [first] = here;
  const groups =
    showsAll || wave.cells.length <= MOST_SHOWN ? wave.cells.map((cell): [CellMark] => [cell]) : grouped(wave.cells);
  const width = groups.reduce((sum, { length }) => sum + (length > 1 ? GROUP_WIDTH : 1), 0);
  return (
    <li class={first ? `wave reached colour-${first.colour} ${first.state}` : 'wave'} style={{ '--cells': width }}>
      <p>
        <span class="name">{wave.name}</span>
        {wave.approval && first?.state !== 'awaiting-approval' && <span class="gate">approval</span>}
        {here.map((release) => (
          <Marker key={release.id} release={release} name={names.build(release.artifact)} />
        ))}
      </p>
      <div class="cells">
        {groups.map(([cell, ...alike], index) => (
          <Cell
            key={cell.id}
            cell={alike.length > 0 ? { ...cell, id: `${alike.length + 1} cells` } : cell}
            path={alike.length > 0 ? linkTo('pipeline', pipeline.name) : linkTo('cell', cell.id)}
            build={pipeline.builds.find(({ artifact }) => artifact === cell.artifact)}
            isGroup={alike.length > 0}
            takesTab={index === 0 && wave === pipeline.waves[0]}
          />
        ))}
      </div>
      {first?.at?.state === 'baking' && <i class="baked" style={{ scale: `${bakedShare(first.at)} 1` }} />}
    </li>
  );
}

/** A pause or a halt holds every lane, but each lane waits by itself for anything else. */
function stateInLane({ state }: Release, wave: NonNullable<Release['at']>): Release['state'] {
  if (state !== 'running' && state !== 'blocked' && state !== 'awaiting-approval') return state;
  const own = shownState(wave);
  return own === 'blocked' || own === 'queued' || own === 'awaiting-approval' ? own : 'running';
}

function Marker({ release: { state, at, colour }, name }: { release: Release; name: string }): VNode {
  const traffic = at?.steps?.[at.step ?? 0]?.traffic;
  return (
    <span class={`marker colour-${colour}`}>
      <span class="artifact">{name}</span> {stateName(state === 'running' && at ? at.state : state)}
      {traffic !== undefined && ` (${formatTraffic(traffic)})`}
    </span>
  );
}

/** Cells with the same build and conditions as one group, where there are many of them. */
function grouped(cells: CellMark[]): [CellMark, ...CellMark[]][] {
  const groups = new Map<string, [CellMark, ...CellMark[]]>();
  for (const cell of cells) {
    const key = JSON.stringify([cell.artifact, cell.traffic, conditionsOf(cell)]);
    const group = groups.get(key);
    if (group) group.push(cell);
    else groups.set(key, [cell]);
  }
  return [...groups.values()].flatMap((group) =>
    group.length >= FEWEST_GROUPED ? [group] : group.map((cell): [CellMark] => [cell]),
  );
}
