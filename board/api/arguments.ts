import { z } from 'zod';
import type { Bakewave } from '../../client/index.js';
import { LONGEST_WAIT_MS, type Method } from '../../client/remote/protocol.js';
import { plural } from '../../core/common/text.js';
import type { RolloutState } from '../../core/protocol/status.js';
import { HttpError, parse } from '../http.js';

// Only the types of the arguments are checked here. The methods check the values, however they are called.

/** What no caller can send: the gateway itself says who is asking, and when to stop waiting. */
type Unsent = 'by' | 'signal' | 'onOutage';
type Fields<Options> = { [Key in Exclude<keyof Options, Unsent>]: z.ZodType<Options[Key]> };
type Schemas<Args> = {
  [At in keyof Args]: NonNullable<Args[At]> extends string ? z.ZodType : Fields<NonNullable<Args[At]>>;
};

const name = z.string();
const text = z.string().optional();
const flag = z.boolean().optional();
const number = z.number().optional();
const names = z.array(name).optional();
const time = z.iso
  .datetime({ offset: true })
  .transform((iso) => new Date(iso))
  .optional();
const state = z.custom<RolloutState>((value) => typeof value === 'string');

const reasoned = { reason: text };
const steering = { ...reasoned, expect: z.strictObject({ state, wave: text, step: z.int().optional() }).optional() };
const starting = { ...reasoned, expect: z.strictObject({ last: name.nullable(), inLine: z.array(name) }).optional() };
const release = {
  ...starting,
  pipeline: name,
  sequence: number,
  force: flag,
  ignoreEntry: flag,
  cells: names,
  commit: text,
  parts: z.record(name, name).optional(),
  hotfix: flag,
  onFailure: z.enum(['rollback', 'halt']).optional(),
};
const freezing = { ...reasoned, name: text, stages: names, regions: names, cells: names, until: time };
const unfreezing = { ...reasoned, name: text, frozenAt: text };
const period = { pipeline: text, from: time, to: time };
const waiting = {
  timeoutMs: number.transform((ms = Infinity) => Math.min(ms, LONGEST_WAIT_MS)),
  others: flag,
};

/** A new method or option does not compile until it is listed here. */
const ARGUMENTS: { [Name in Method]: Schemas<Required<Parameters<Bakewave[Name]>>> } = {
  deploy: [{ ...release, artifact: name, id: text }],
  rollback: [name, { ...starting, id: text, to: text, undo: text, force: flag }],
  catchUp: [name, { ...starting, id: text, ignoreEntry: flag }],
  dryRun: [
    {
      ...release,
      kind: z.enum(['release', 'rollback', 'bootstrap', 'catch-up']).optional(),
      artifact: text,
      to: text,
      undo: text,
    },
  ],
  history: [name, { cell: text, limit: number }],
  audit: [period],
  stats: [period],
  status: [name],
  watch: [name, waiting],
  wait: [name, waiting],
  list: [{ pipeline: text, state: state.optional(), limit: number }],
  cells: [text],
  changes: [name],
  where: [name, name],
  report: [name],
  approve: [name, { ...steering, wave: text }],
  pause: [name, reasoned],
  resume: [name, steering],
  skipBake: [name, { ...steering, wave: text }],
  abort: [name, { ...reasoned, rollback: flag }],
  skipCell: [name, name, { ...steering, reason: name }],
  override: [name, { ...steering, reason: name, wave: text, window: flag, entry: flag }],
  resetSequence: [name, { reason: name }],
  pipeline: [name],
  freezes: [text],
  freeze: [name, freezing],
  unfreeze: [name, unfreezing],
  freezeAll: [freezing],
  unfreezeAll: [unfreezing],
  pin: [name, { reason: name, pipeline: text, until: time }],
  unpin: [name, { ...reasoned, pipeline: text }],
  bootstrap: [name, { ...reasoned, id: text }],
  watchBootstrap: [name, waiting],
  export: [name, reasoned],
  import: [name, reasoned],
  rename: [name, name, reasoned],
  registerSearchAttributes: [],
};

export const METHODS = Object.keys(ARGUMENTS) as Method[];

export function isMethod(word: string): word is Method {
  return Object.hasOwn(ARGUMENTS, word);
}

export function isWait(method: Method): boolean {
  return (ARGUMENTS[method] as unknown[]).includes(waiting);
}

/** In a JSON list, null stands for an argument that was left out. */
export function argumentsOf(method: Method, given: unknown): unknown[] {
  const expected: (z.ZodType | z.ZodRawShape)[] = ARGUMENTS[method];
  if (!Array.isArray(given) || given.length > expected.length)
    throw new HttpError(400, `${method} takes a JSON list of ${plural(expected.length, 'argument')}`);
  return expected.map((each, index) => {
    const schema = each instanceof z.ZodType ? each : z.strictObject(each).prefault({});
    return parse(schema, given[index] ?? undefined, `argument ${index + 1} of ${method}`);
  });
}
