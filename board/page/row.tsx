import type { VNode } from 'preact';
import { utc } from '../../core/common/text.js';
import { entriesOf } from '../../core/plan/lanes.js';
import { Badge, Bake, Note, Prose } from '../../views/html/parts.js';
import { stateName } from '../../views/words.js';
import type { PipelineRow, Release, WatchedRelease } from '../data/types.js';
import { linkTo } from './address.js';
import { needsPerson } from './attention.js';
import { Key, moveAmongCells } from './cells.js';
import { FreezeButton, Freezes, Pins } from './controls/freezes.js';
import { RollbackButton } from './controls/pipeline-buttons.js';
import { ReleaseButtons } from './controls/release-buttons.js';
import { type Names, namesIn } from './names.js';
import { Wave } from './wave.js';

/** With more cells than this, a pipeline shows only their marks. A phone still shows names, because it has no hover. */
const MOST_NAMED = 24;
/** Where cells are named, a build with a name this short needs no other mark. */
const LONGEST_MARK = 7;

/** A pipeline as its waves from left to right, with each release in flight at the wave that it has reached. */
export function Row({ pipeline, showsAll = false }: { pipeline: PipelineRow; showsAll?: boolean }): VNode {
  const { name, waves, releases, freezes, pins, last } = pipeline;
  const cells = waves.flatMap((wave) => wave.cells);
  const names = namesIn(pipeline);
  const isNamed = cells.length <= MOST_NAMED;
  const builds = pipeline.builds.map((build) =>
    isNamed && build.artifact.length <= LONGEST_MARK ? { ...build, mark: build.artifact } : build,
  );
  const draw = (wave: PipelineRow['waves'][number]): VNode => (
    <Wave key={wave.name} pipeline={{ ...pipeline, builds }} wave={wave} names={names} showsAll={showsAll} />
  );
  return (
    <section class="row" aria-label={`Pipeline ${name}`}>
      <div class="heading">
        <h3>
          <a href={linkTo('pipeline', name)}>{name}</a>
        </h3>
        <Key builds={builds} cells={cells} names={names} />
        <div class="buttons minor">
          <FreezeButton pipeline={name} />
          <RollbackButton pipeline={pipeline} />
        </div>
      </div>
      {pipeline.problems.length > 0 && (
        <Note tone="bad" label="Its file does not load," text="so no release can start." />
      )}
      <Freezes freezes={freezes.filter(({ all }) => showsAll || !all)} pipeline={name} />
      <Pins pins={pins.filter((pin) => showsAll || pin.pipeline !== undefined)} />
      <ol class={isNamed ? 'waves named' : 'waves'} onKeyDown={moveAmongCells}>
        {entriesOf(waves).map((lanes) => {
          const [first] = lanes.flat();
          if (first?.entry === undefined) return first && draw(first);
          return (
            <li key={first.name} class="side-by-side" aria-label={`Lanes of ${first.entry}`}>
              {lanes.map((lane) => (
                <ol key={lane[0]?.name} class="waves" aria-label={`Lane ${lane[0]?.lane ?? ''}`}>
                  {lane.map(draw)}
                </ol>
              ))}
            </li>
          );
        })}
      </ol>
      {releases.map((release) => (
        <InFlight key={release.id} release={release} names={names} />
      ))}
      {pipeline.watched.map((release) => (
        <Watched key={release.id} release={release} names={names} />
      ))}
      {releases.length === 0 && last && last.state !== 'succeeded' && (
        <p class="last quiet">
          Last: <a href={linkTo('release', last.rollout)}>{names.rollout(last)}</a>, {stateName(last.state)} at{' '}
          {utc(last.at)}
          {last.cause && <Prose text={`: ${last.cause}`} />}
        </p>
      )}
    </section>
  );
}

function Watched({ release, names }: { release: WatchedRelease; names: Names }): VNode {
  const { state, reason } = release.afterwards;
  return (
    <div class="in-flight">
      <a href={linkTo('release', release.id)}>{names.rollout(release)}</a>
      <Badge state={state === 'failed' ? 'failed-late' : state} />
      <p>
        <Prose text={`after its last wave: ${reason}`} />
      </p>
    </div>
  );
}

function InFlight({ release, names }: { release: Release; names: Names }): VNode {
  const { id, state, reason, at, colour } = release;
  return (
    <div class={`in-flight colour-${colour}`}>
      <a href={linkTo('release', id)}>{names.rollout(release)}</a>
      <Badge state={state} />
      <p>
        <Prose text={reason} />
      </p>
      {at?.state === 'baking' && at.lane === undefined && <Bake wave={at} />}
      <ReleaseButtons
        release={release}
        name={`${release.pipeline} ${names.rollout(release)}`}
        isHidden={needsPerson(release)}
      />
    </div>
  );
}
