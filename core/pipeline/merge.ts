import type { Term } from '../protocol/freezes.js';
import type { RecordItem } from '../protocol/record.js';
import { markRefused, refusedBuilds } from './record/builds.js';
import type { PipelineState } from './state.js';

// Two copies of one pipeline's record can each have items that the other lacks, as when an export is imported after
// the pipeline has been used again. The items that only one copy has decide which copy's state is the newer.

/** What a merge needs to know of an item. */
export type Effect =
  /** `builds` are the builds whose verdict the item may have changed. */
  { is: 'release'; builds: string[] } | { is: 'freeze'; at: string } | { is: 'none' };

/** One copy of a record, with the effects of the items that the other copy lacks. */
export interface Copy {
  state: PipelineState;
  own: Effect[];
}

export function effectOf(item: RecordItem): Effect {
  if (item.is === 'rollout') {
    const { artifact, undid = [], moves, state } = item;
    return moves.length > 0 || state === 'succeeded' ? { is: 'release', builds: [artifact, ...undid] } : { is: 'none' };
  }
  const { action, at, refused } = item.entry;
  if (refused !== undefined) return { is: 'none' };
  if (action === 'reset-sequence') return { is: 'release', builds: [] };
  return ['freeze', 'unfreeze', 'pin', 'unpin'].includes(action) ? { is: 'freeze', at } : { is: 'none' };
}

export function hasOwnReleases({ own }: Copy): boolean {
  return own.some(({ is }) => is === 'release');
}

/**
 * The state that `here` should have after it takes in `incoming`, apart from the record's items. Whatever was shipped
 * here stands. A build that only the incoming copy has rolled back is still refused.
 */
export function mergedState(here: Copy, incoming: Copy): PipelineState {
  const base = hasOwnReleases(here) ? here.state : { ...incoming.state, inFlight: [], queue: [] };
  const { name, dismissed } = here.state;
  const [freezes, pins] = [merged(here, incoming, (each) => each.freezes), merged(here, incoming, (each) => each.pins)];
  const [ours, theirs] = [here.state.releases, incoming.state.releases];
  const releases = (ours ?? theirs) && { ...theirs, ...ours, ...base.releases };
  const state = { ...base, name, dismissed, freezes, pins, releases };
  const [shippedHere, shippedThere, known] = [buildsIn(here), buildsIn(incoming), new Set(refusedBuilds(state))];
  markRefused(
    state,
    refusedBuilds(incoming.state).filter(
      (build) => shippedThere.has(build) && !shippedHere.has(build) && !known.has(build),
    ),
  );
  return state;
}

/**
 * Keeps a freeze or a pin that both copies have. One that only one copy has is kept too, unless the other copy may have
 * lifted it since the copies diverged. So an `unfreeze` in one copy never lifts a freeze that only the other has seen.
 */
function merged<Held extends Term>(here: Copy, incoming: Copy, heldIn: (state: PipelineState) => Held[]): Held[] {
  const keyOf = (held: Held): string => JSON.stringify(held, Object.keys(held).sort());
  const kept = (copy: Copy, other: Copy): Held[] => {
    const [theirs, setSince] = [new Set(heldIn(other.state).map(keyOf)), new Set(commandTimesIn(copy))];
    const mayBeLifted = commandTimesIn(other).length > 0;
    return heldIn(copy.state).filter((held) => theirs.has(keyOf(held)) || setSince.has(held.at) || !mayBeLifted);
  };
  const all = new Map([...kept(here, incoming), ...kept(incoming, here)].map((held) => [keyOf(held), held]));
  return [...all.values()].sort((a, b) => a.at.localeCompare(b.at));
}

function commandTimesIn({ own }: Copy): string[] {
  return own.flatMap((effect) => (effect.is === 'freeze' ? effect.at : []));
}

function buildsIn({ own }: Copy): Set<string> {
  return new Set(own.flatMap((effect) => (effect.is === 'release' ? effect.builds : [])));
}
