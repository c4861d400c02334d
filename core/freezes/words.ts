import { listOf, shellWord } from '../common/text.js';
import type { Freeze, FreezeScope, Pin, Term } from '../protocol/freezes.js';

/** `checkout is frozen in stage prod (year-end) until 2026-12-27T00:00:00.000Z by dana: holidays` */
export function describeFreeze(pipeline: string, freeze: Freeze, still = ''): string {
  return `${freeze.all ? 'every pipeline' : pipeline} is ${still}frozen${labelOf(freeze)}${describeTerm(freeze)}`;
}

/** One clause for each freeze that remains, with the command that lifts it. */
export function describeStill(pipeline: string, freezes: Freeze[]): string[] {
  const clauses = freezes.map(
    (each) => `${describeFreeze(pipeline, each, 'still ')} (${unfreezeCommand(pipeline, each)} lifts that)`,
  );
  return clauses.length > 5 ? [...clauses.slice(0, 5), '`bakewave freezes` lists the rest'] : clauses;
}

/** `acme is pinned for checkout by dana: their audit` */
export function describePin(pin: Pin, still = ''): string {
  return `${pin.cell} is ${still}pinned for ${pin.pipeline ?? 'every pipeline'}${describeTerm(pin)}`;
}

/** A rollout gives this warning when it is accepted and when it skips the cell, and keeps one copy. */
export function skipWarning(reason: string): string {
  return `a cell is skipped, because ${reason}`;
}

/** How the audit trail names a freeze: `the freeze of every pipeline in stage prod (year-end)` */
export function freezeName(freeze: Freeze): string {
  return `the freeze${freeze.all ? ' of every pipeline' : ''}${labelOf(freeze)}`;
}

export function pinName({ cell, pipeline }: Pick<Pin, 'cell' | 'pipeline'>): string {
  return `the pin of ${cell}${pipeline === undefined ? '' : ` for ${pipeline}`}`;
}

export function unfreezeCommand(pipeline: string, { all, name }: Freeze): string {
  const named = name === undefined ? '' : ` --name ${shellWord(name)}`;
  return `\`bakewave unfreeze ${all ? '--all' : shellWord(pipeline)}${named}\``;
}

export function unpinCommand({ cell, pipeline }: Pin): string {
  return `\`bakewave unpin ${shellWord(cell)}${pipeline === undefined ? '' : ` --pipeline ${shellWord(pipeline)}`}\``;
}

/** `stage prod, region eu-west-1`. Empty for a scope that covers every cell. */
export function describeScope({ stages, regions, cells }: FreezeScope): string {
  return Object.entries({ stage: stages, region: regions, cell: cells })
    .flatMap(([noun, names]) => (names ? `${noun}${names.length > 1 ? 's' : ''} ${listOf(names)}` : []))
    .join(', ');
}

function labelOf(freeze: Freeze): string {
  const scope = describeScope(freeze);
  return `${scope && ` in ${scope}`}${freeze.name === undefined ? '' : ` (${freeze.name})`}`;
}

/** ` until 2026-12-27T00:00:00.000Z by dana: holidays` */
export function describeTerm({ until, by, reason }: Term): string {
  return `${until ? ` until ${until}` : ''}${by ? ` by ${by}` : ''}${reason ? `: ${reason}` : ''}`;
}
