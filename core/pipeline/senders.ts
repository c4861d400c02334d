import type { Action } from '../access/rules.js';
import { attribute, type Sender } from '../access/sender.js';
import { isRecord } from '../common/objects.js';
import { ALL_PIPELINES } from '../protocol/freezes.js';
import type { PipelineCommand } from '../protocol/pipeline.js';
import type { Note } from '../protocol/record.js';
import type { Transfer } from './transfer.js';

// What a message to a pipeline's workflow asks for, so that `--access` can say whether its sender may.

export function actionOfCommand(name: string, command: PipelineCommand, input: unknown): Action {
  if (command === 'pin' || command === 'unpin') {
    const pipeline = isRecord(input) ? input.pipeline : undefined;
    return { operation: command, pipelines: typeof pipeline === 'string' ? [pipeline] : 'every' };
  }
  if (name !== ALL_PIPELINES) return { operation: command, pipelines: [name] };
  return { operation: command === 'reset-sequence' ? command : `${command}-all`, pipelines: 'every' };
}

export function actionOfTransfer(name: string, { entry: { action } }: Transfer): Action {
  return { operation: action, pipelines: action === 'rename' ? [name] : 'every' };
}

/** A client notes only what it refused, so a forged note cannot claim that anything was done. */
export function noteFromClient({ key, entries }: Note, sender: Sender | undefined): Note {
  if (!sender) return { key, entries };
  const refusals = entries.filter(({ refused }) => typeof refused === 'string');
  // The prefix keeps a client's key distinct from a rollout's. Otherwise a forged note could keep that rollout out of
  // the record.
  return { key: `client ${key}`, entries: refusals.map((entry) => attribute(entry, sender)) };
}
