import { randomUUID } from 'node:crypto';
import { BakewaveError } from '../../core/common/errors.js';
import type { CommandInput } from '../../core/protocol/commands.js';
import { pipelineWorkflowId } from '../../core/protocol/ids.js';
import type { Note, RecordEntry } from '../../core/protocol/record.js';
import { noteOf } from '../../core/protocol/request.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { describeRevived } from '../../temporal/revive.js';
import { call, isUnreachable, type Session, signedArgs } from '../../temporal/session.js';

/** The rollout that a command was meant for, or only its pipeline if the command found no rollout. */
type Subject = Pick<RolloutStatus, 'pipeline'> & Partial<Pick<RolloutStatus, 'id' | 'artifact' | 'commit'>>;

/** Records a command that the client refuses, since no rollout will hear of it, and gives the error to throw. */
export async function refusal(
  session: Session,
  { pipeline, id: rollout, artifact, commit }: Subject,
  action: RecordEntry['action'],
  input: CommandInput,
  refused: string,
): Promise<BakewaveError> {
  const [wave, cell] = [noteOf(input.wave) ?? undefined, noteOf(input.cell) ?? undefined];
  const asked = { at: new Date().toISOString(), by: noteOf(session.identity), reason: noteOf(input.reason) };
  const note: Note = {
    key: randomUUID(),
    entries: [{ ...asked, rollout, artifact, commit, action, wave, cell, refused }],
  };
  // A signal needs no worker. It fails if no pipeline has that name, and then there is no record to add to.
  const id = pipelineWorkflowId(pipeline);
  await describeRevived(session, id);
  const args = await signedArgs(session, { workflowId: id, name: 'note', input: note });
  await call(session, ({ workflow }) => workflow.getHandle(id).signal('note', ...args)).catch((error: unknown) => {
    if (isUnreachable(error)) throw error;
  });
  return new BakewaveError('refused', refused);
}
