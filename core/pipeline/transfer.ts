import { attribute, type Sender } from '../access/sender.js';
import { isNumber, isText, listWith, mapWith, objectWith, oneOf, optional } from '../common/shape.js';
import { TRANSFER_ACTIONS } from '../protocol/pipeline.js';
import { noteOf } from '../protocol/request.js';
import { closeImported } from './afterwards.js';
import { onlyUndos } from './record/builds.js';
import { recordPipelineEntry } from './record/lasting.js';
import { openRollouts } from './rollouts.js';
import { newPipelineState, type PipelineState } from './state.js';

// `export`, `import` and `rename` run in a client, which reads a pipeline's state and works out the next one. The
// pipeline takes that state only if its own has not changed in between.

/** The input of the pipeline's `transfer` update. */
export interface Transfer {
  entry: { action: (typeof TRANSFER_ACTIONS)[number]; by: string; reason: string; refused?: string };
  /** Without this, the update only adds its entry to the record. */
  replace?: { version: string; format: number; state: PipelineState };
}

const isObject = objectWith({});

export const isPipelineState = objectWith({
  name: isText,
  inFlight: listWith(isObject),
  queue: listWith(isObject),
  dismissed: listWith(isObject),
  lastRank: isNumber,
  order: objectWith({ anyCell: isObject, otherCells: isObject, cells: mapWith(isObject) }),
  freezes: optional(listWith(objectWith({ at: isText }))),
  pins: optional(listWith(objectWith({ at: isText, cell: isText }))),
  lateFailures: listWith(isObject),
  builds: mapWith(objectWith({ verdict: isObject, undos: listWith(isObject) })),
  cells: mapWith(objectWith({ served: listWith(isObject) })),
  commits: mapWith(isText),
  releases: optional(mapWith(mapWith(isText))),
  history: listWith(objectWith({ moves: listWith(isObject) })),
  audit: listWith(isObject),
  record: objectWith({
    pages: listWith(objectWith({ id: isText })),
    latest: listWith(isObject),
    keys: listWith(isText),
  }),
});

export const isTransfer = objectWith({
  entry: objectWith({ action: oneOf(...TRANSFER_ACTIONS), refused: optional(isText) }),
  replace: optional(objectWith({ version: isText, format: isNumber, state: isPipelineState })),
});

/** While no rollout is open, every change to a state adds to its record, and so changes this. */
export function versionOf({ record: { pages, latest } }: PipelineState): string {
  return [pages.length, pages.at(-1)?.id, latest.length].join();
}

/** Returns false, and changes nothing, if the state is not the one that the client read. */
export function applyTransfer(
  state: PipelineState,
  { entry, replace }: Transfer,
  now: number,
  sender?: Sender,
): boolean {
  if (replace) {
    if (openRollouts(state).length > 0 || replace.version !== versionOf(state)) return false;
    const { watched, nonces } = state;
    overwrite(state, { ...replace.state, name: state.name, inFlight: [], queue: [], nonces });
    if (entry.action === 'import') closeImported(state, watched, now);
  }
  const { action, by, reason, refused } = entry;
  recordPipelineEntry(state, {
    at: new Date(now).toISOString(),
    action,
    ...attribute({ by: noteOf(by) }, sender),
    reason: noteOf(reason),
    refused: sender?.refused ?? refused,
  });
  return true;
}

/** What stays under the old name. The status of a rollout that ran under that name still says if it was undone. */
export function stateAfterRename(state: PipelineState, name: string, now: number): PipelineState {
  const renamedTo = { name, at: new Date(now).toISOString() };
  const watched = state.watched.filter(({ phase }) => phase.is === 'closed');
  return { ...newPipelineState(state.name), dismissed: state.dismissed, watched, builds: onlyUndos(state), renamedTo };
}

/** The workflow's handlers all hold the one state object, so it is changed and not replaced. */
function overwrite<State extends object>(state: State, next: State): void {
  for (const key of Object.keys({ ...state, ...next }) as (keyof State)[]) state[key] = next[key];
}
