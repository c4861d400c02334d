import { attribute, type Sender, type Verified } from '../../access/sender.js';
import { isRecord } from '../../common/objects.js';
import { noteOf } from '../../protocol/request.js';
import type { Command } from '../../protocol/status.js';
import type { Actor } from '../log.js';
import { type Gate, GATES } from '../wave-state.js';

/** An operator's command, with its input read. `CommandInput` describes the input. */
export interface ParsedCommand {
  command: Command;
  actor: Actor;
  /** Present if the sender was verified. */
  person?: Verified;
  wave?: string;
  cell?: string;
  rollback: boolean;
  gates: Gate[];
  /** Why the command does not count, whatever the rollout's state. */
  problem?: string;
}

const NOT_UNDERSTOOD =
  'its input may hold only "reason", "wave" and "cell" (text), and "rollback", "window" and "entry" (true or false)';

/** Input from the Temporal UI can be anything. Text is taken as the reason. Whatever might change the meaning is refused. */
export function parseCommand(command: Command, input?: unknown, sender?: Sender): ParsedCommand {
  const fields = isRecord(input) ? input : { reason: input };
  const { by, reason, wave, rollback, cell, window, entry, expect, ...unknown } = fields;
  const isUnderstood =
    Object.keys(unknown).length === 0 &&
    [wave, cell].every((text) => typeof (text ?? '') === 'string') &&
    [rollback, window, entry].every((flag) => typeof (flag ?? true) === 'boolean');
  return {
    command,
    actor: attribute({ by: noteOf(by), reason: noteOf(reason) }, sender),
    person: sender?.person,
    wave: noteOf(wave) ?? undefined,
    cell: noteOf(cell) ?? undefined,
    rollback: rollback !== false,
    gates: GATES.filter((gate) => ({ window, entry })[gate] === true),
    problem: sender?.refused ?? (isUnderstood ? undefined : NOT_UNDERSTOOD),
  };
}
