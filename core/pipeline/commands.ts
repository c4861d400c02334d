import { attribute, type Sender } from '../access/sender.js';
import { isRecord } from '../common/objects.js';
import { shellWord } from '../common/text.js';
import type { CommandReply } from '../protocol/commands.js';
import { ALL_PIPELINES } from '../protocol/freezes.js';
import type { PipelineAuditEntry, PipelineCommand } from '../protocol/pipeline.js';
import { noteOf } from '../protocol/request.js';
import { successorOf } from './admission.js';
import { type Applied, type Asked, type Fields, freeze, pin, unfreeze, unpin } from './freezes.js';
import { forgetSequences } from './order.js';
import { recordPipelineEntry } from './record/lasting.js';
import type { PipelineState } from './state.js';

/** The commands that this pipeline's workflow takes. */
export function commandsOf(pipeline: string): PipelineCommand[] {
  return pipeline === ALL_PIPELINES ? ['freeze', 'unfreeze', 'pin', 'unpin'] : ['freeze', 'unfreeze', 'reset-sequence'];
}

/**
 * Applies an operator's command to a pipeline, whatever was typed as its input, and adds `entry` to the audit trail.
 * `rules` is for the replay of an older history.
 */
export function applyPipelineCommand(
  state: PipelineState,
  action: PipelineCommand,
  input: unknown,
  now: number,
  rules?: 'one-freeze',
  sender?: Sender,
): { reply: CommandReply; entry: PipelineAuditEntry } {
  const fields = fieldsOf(input);
  const { by, verified } = attribute({ by: noteOf(fields.by) }, sender);
  const asked = { at: new Date(now).toISOString(), by, reason: noteOf(fields.reason) };
  const forbidden = sender?.refused === undefined ? undefined : { accepted: false, message: sender.refused };
  const apply: () => Applied = {
    freeze: () => (rules ? withOneFreeze(state, action, asked, fields) : freeze(state, asked, fields)),
    unfreeze: () => (rules ? withOneFreeze(state, action, asked, fields) : unfreeze(state, fields)),
    pin: () => pin(state, asked, fields),
    unpin: () => unpin(state, fields),
    'reset-sequence': () => resetSequence(state, asked.reason),
  }[action];
  const { subject, ...reply }: Applied = forbidden ?? refusalAfterRename(state, action) ?? apply();
  const entry = { ...asked, verified, action, ...subject, refused: reply.accepted ? undefined : reply.message };
  recordPipelineEntry(state, entry);
  return { reply, entry };
}

/** The same input, with `sender` as its author unless it names one. */
export function signedBy(input: unknown, sender: string): unknown {
  const fields = fieldsOf(input);
  return { ...fields, by: noteOf(fields.by) ?? sender };
}

function fieldsOf(input: unknown): Fields {
  return isRecord(input) ? input : { reason: input };
}

/** A command to the old name would not affect the pipeline that ships. A freeze can always be lifted. */
function refusalAfterRename(state: PipelineState, action: PipelineCommand): CommandReply | undefined {
  const successor = successorOf(state);
  if (successor === undefined || (action === 'unfreeze' && state.freezes.length > 0)) return undefined;
  const instead = `run \`bakewave ${action} ${shellWord(successor)}\` instead`;
  const reused = `A different service named ${state.name} accepts this command after its first deploy`;
  return { accepted: false, message: `${state.name} was renamed to ${successor}, so ${instead}. ${reused}` };
}

/** Up to format 3, a pipeline had one freeze, which a second one replaced, and any other setting was ignored. */
function withOneFreeze(
  state: PipelineState,
  action: PipelineCommand,
  asked: Asked,
  { until, frozenAt }: Fields,
): Applied {
  if (action === 'unfreeze') return unfreeze(state, { frozenAt });
  const alone = { ...state, freezes: [] };
  const applied = freeze(alone, asked, { until });
  if (applied.accepted) state.freezes = alone.freezes;
  return applied;
}

function resetSequence(state: PipelineState, reason: string | null): CommandReply {
  if (reason === null) return { accepted: false, message: 'reset-sequence needs a reason; give one with --reason' };
  const highest = state.order.anyCell.bySequence;
  const was = highest ? `; the highest was ${highest.sequence}, of ${highest.id}` : '';
  forgetSequences(state);
  return { accepted: true, message: `${state.name} accepts any sequence next${was}` };
}
