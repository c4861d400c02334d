import { listWith, optional } from '../common/shape.js';
import { clip, listOf } from '../common/text.js';
import {
  describeFreeze,
  describePin,
  freezeName,
  pinName,
  describeScope,
  describeStill,
  unpinCommand,
} from '../freezes/words.js';
import type { CommandReply } from '../protocol/commands.js';
import { ALL_PIPELINES, type Freeze, type Pin, type Term } from '../protocol/freezes.js';
import type { PipelineAuditEntry } from '../protocol/pipeline.js';
import { recordPipelineEntry } from './record/lasting.js';
import type { PipelineState } from './state.js';

// How freezes and pins are set and lifted. They stack, so setting one never shortens another.

/** Workers read all of them in one call to Temporal. */
const LIMITS = { freezes: 100, pins: 1000, bytes: 250_000 };
const NAME_RULE = 'one line of at most 255 characters';

export type Fields = Record<string, unknown>;
export type Asked = Omit<Term, 'until'>;
type Subject = Pick<PipelineAuditEntry, 'gate' | 'cell' | 'forPipeline'>;

/** `subject` is what the audit trail says that the command was about. */
export type Applied = CommandReply & { subject?: Subject };

const KEYS = {
  unfreeze: ['name', 'frozenAt'],
  pin: ['cell', 'pipeline', 'until'],
  unpin: ['cell', 'pipeline'],
};

export function freeze(state: PipelineState, asked: Asked, fields: Fields): Applied {
  const { name, stages, regions, cells } = fields as Partial<Freeze>;
  const until = endOf(fields.until, asked);
  if (until === undefined) return refused(BAD_TIME);
  if (!optional(isName)(name)) return refused(`a freeze's name must be ${NAME_RULE}`);
  if (![stages, regions, cells].every(optional(listWith(isName, 1))))
    return refused('stages, regions and cells must each be a list of one or more names');

  const all = state.name === ALL_PIPELINES || undefined;
  const added: Freeze = { ...asked, until, name, all, stages, regions, cells };
  const others = state.freezes.filter((other) => !isRepeat(other, added));
  const tooMany = whyTooMany({ ...state, freezes: [...others, added] });
  if (tooMany !== undefined) return refused(tooMany);
  if (others.length === state.freezes.length) state.freezes = [...others, added];
  const message = [describeFreeze(state.name, added), ...describeStill(state.name, others)].join('; ');
  return { accepted: true, message, subject: subjectOfFreezes([added]) };
}

/**
 * With no name, this lifts all of one pipeline's freezes. A namespace-wide freeze that has a name is lifted only by
 * that name.
 */
export function unfreeze(state: PipelineState, fields: Fields): Applied {
  const { name, frozenAt } = fields;
  const isForAll = state.name === ALL_PIPELINES;
  const lifted = state.freezes.filter((each) => {
    if (frozenAt !== undefined) return each.at === frozenAt;
    return each.name === name || (name === undefined && !isForAll);
  });
  const left = state.freezes.filter((each) => !lifted.includes(each));
  const unknown = unknownKeyIn(fields, 'unfreeze');
  if (unknown !== undefined) return refused(unknown);
  if (lifted.length === 0)
    return refused([whyNothingIsLifted(state, fields), ...describeStill(state.name, left)].join('; '));

  state.freezes = left;
  const names = [...new Set(lifted.map(freezeName))];
  const done = isForAll || left.length > 0 ? `lifted ${listOf(names)}` : `${state.name} is no longer frozen`;
  const message = [done, ...describeStill(state.name, left)].join('; ');
  return { accepted: true, message, subject: subjectOfFreezes(lifted) };
}

function whyNothingIsLifted({ name: pipeline, freezes }: PipelineState, { name, frozenAt }: Fields): string {
  const owner = pipeline === ALL_PIPELINES ? 'the namespace' : pipeline;
  if (frozenAt !== undefined) return 'that freeze has already ended';
  if (name !== undefined) return `${owner} has no freeze named ${clip(JSON.stringify(name), 110)}`;
  if (freezes.length > 0) return 'name the freeze to lift with --name';
  return pipeline === ALL_PIPELINES ? 'no freeze applies to every pipeline' : `${pipeline} is not frozen`;
}

export function pin(state: PipelineState, asked: Asked, fields: Fields): Applied {
  const { cell, pipeline } = fields as Pick<Pin, 'cell' | 'pipeline'>;
  const until = endOf(fields.until, asked);
  const problem = whyNoPin(fields, 'pin');
  if (problem !== undefined) return refused(problem);
  const about = { cell, forPipeline: pipeline };
  if (until === undefined) return refused(BAD_TIME, about);
  if (asked.reason === null) return refused('a pin needs a reason; give one with --reason', about);

  const added: Pin = { ...asked, until, cell, pipeline };
  const others = state.pins.filter((other) => !isRepeat(other, added));
  const tooMany = whyTooMany({ ...state, pins: [...others, added] });
  if (tooMany !== undefined) return refused(tooMany, about);
  if (others.length === state.pins.length) state.pins = [...others, added];
  const message = [describePin(added), ...stillPinned(others, added)].join('; ');
  return { accepted: true, message, subject: { ...about, gate: untilOf(added) } };
}

/** Lifts the pins that were set with the same cell and pipeline, so one team cannot lift another's by accident. */
export function unpin(state: PipelineState, fields: Fields): Applied {
  const problem = whyNoPin(fields, 'unpin');
  if (problem !== undefined) return refused(problem);
  const wanted = fields as Pick<Pin, 'cell' | 'pipeline'>;
  const { cell, pipeline } = wanted;
  const left = state.pins.filter((each) => each.cell !== cell || each.pipeline !== pipeline);
  const others = stillPinned(left, wanted);
  const subject = { cell, forPipeline: pipeline };
  if (left.length === state.pins.length)
    return refused([`${cell} has no pin for ${pipeline ?? 'every pipeline'}`, ...others].join('; '), subject);
  state.pins = left;
  const done =
    others.length > 0
      ? `lifted ${pinName(wanted)}`
      : `${cell} is no longer pinned${pipeline === undefined ? '' : ` for ${pipeline}`}`;
  return { accepted: true, message: [done, ...others].join('; '), subject };
}

function stillPinned(pins: Pin[], { cell, pipeline }: Pick<Pin, 'cell' | 'pipeline'>): string[] {
  return pins
    .filter((each) => each.cell === cell && (pipeline === undefined || (each.pipeline ?? pipeline) === pipeline))
    .slice(0, 5)
    .map((each) => `${describePin(each, 'still ')} (${unpinCommand(each)} lifts that)`);
}

function whyNoPin(fields: Fields, command: 'pin' | 'unpin'): string | undefined {
  if (!isName(fields.cell)) return `${command} needs a cell, such as {"cell": "acme", "reason": "their audit"}`;
  if (!optional(isName)(fields.pipeline)) return `the pipeline's name must be ${NAME_RULE}`;
  return unknownKeyIn(fields, command);
}

/** The time at which the next freeze or pin ends. */
export function nextExpiryOf({ freezes, pins }: PipelineState): string | undefined {
  return [...freezes, ...pins].flatMap(({ until }) => until ?? []).sort((a, b) => Date.parse(a) - Date.parse(b))[0];
}

/** Lifts the freezes and pins that end at this time. */
export function expire(state: PipelineState, at: string): void {
  const [freezes, pins] = [
    state.freezes.filter(({ until }) => until === at),
    state.pins.filter(({ until }) => until === at),
  ];
  for (const ended of freezes)
    recordPipelineEntry(state, {
      at,
      action: 'freeze-expired',
      by: null,
      reason: ended.reason,
      ...subjectOfFreezes([{ ...ended, until: null }]),
    });
  for (const { cell, pipeline, reason } of pins)
    recordPipelineEntry(state, { at, action: 'pin-expired', by: null, reason, cell, forPipeline: pipeline });
  state.freezes = state.freezes.filter(({ until }) => until !== at);
  state.pins = state.pins.filter(({ until }) => until !== at);
}

const BAD_TIME = 'until must be a time in the future, written like 2030-01-02T09:00:00Z';

/** Null for no end, and undefined for a bad one. A time with no offset would mean something else on each worker. */
function endOf(until: unknown, { at }: Asked): string | null | undefined {
  if (until === undefined || until === null) return null;
  const ends = typeof until === 'string' && /T.*(Z|[+-]\d\d:\d\d)$/.test(until) ? Date.parse(until) : NaN;
  return ends > Date.parse(at) ? new Date(ends).toISOString() : undefined;
}

/**
 * Ignoring a misspelled key could lift more than was meant. `freeze` does ignore one, since it can then only freeze
 * more.
 */
function unknownKeyIn(fields: Fields, command: keyof typeof KEYS): string | undefined {
  const known = [...KEYS[command], 'by', 'reason'];
  const unknown = Object.keys(fields).find((key) => fields[key] !== undefined && !known.includes(key));
  return unknown && `"${clip(unknown, 50)}" is not a setting of ${command}; they are ${known.join(', ')}`;
}

/** A script that runs twice adds nothing the second time. */
function isRepeat(earlier: Term, later: Term): boolean {
  const keyOf = (held: Term): string => JSON.stringify({ ...held, at: undefined }, Object.keys(later).sort());
  return keyOf(earlier) === keyOf(later);
}

function whyTooMany({ freezes, pins }: PipelineState): string | undefined {
  const fix = '`bakewave freezes` lists them, so that you can lift some';
  if (freezes.length > LIMITS.freezes) return `there are already ${LIMITS.freezes} freezes, which is the limit; ${fix}`;
  if (pins.length > LIMITS.pins) return `there are already ${LIMITS.pins} pins, which is the limit; ${fix}`;
  if (new TextEncoder().encode(JSON.stringify([freezes, pins])).length <= LIMITS.bytes) return undefined;
  return `the freezes and pins would be over the limit of ${LIMITS.bytes / 1000} kB of text; ${fix}`;
}

/** `year-end, stage prod, until 2030-01-02T09:00:00.000Z`. A freeze with none of these needs no words beside the action. */
function subjectOfFreezes(freezes: Freeze[]): Subject {
  const labels = freezes.map((each) => [each.name, describeScope(each), untilOf(each)].filter(Boolean).join(', '));
  return { gate: [...new Set(labels.filter(Boolean))].join('; ') || undefined };
}

function untilOf({ until }: Term): string | undefined {
  return until === null ? undefined : `until ${until}`;
}

function refused(message: string, subject?: Subject): Applied {
  return { accepted: false, message, subject };
}

function isName(value: unknown): boolean {
  return typeof value === 'string' && /^(?!\s)[^\p{Cc}\p{Cs}]{1,255}(?<!\s)$/u.test(value);
}
