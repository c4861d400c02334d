import { basename, resolve } from 'node:path';
import { refuse } from '../../core/common/errors.js';
import { openRollouts } from '../../core/pipeline/rollouts.js';
import { ALL_PIPELINES } from '../../core/protocol/freezes.js';
import { pipelineWorkflowId } from '../../core/protocol/ids.js';
import type { Exported } from '../../core/protocol/transfer.js';
import { describe, type Session, withOutcome } from '../../temporal/session.js';
import { queryPipeline } from '../read/find.js';
import { recordedPipelines } from '../read/items.js';
import { type Part, writeExport } from './export-file.js';
import { itemsOfPage, noteTransfer, stateOf, withReason } from './transfer.js';

/** A backup that lacks a pipeline would pass for a whole one, so any pipeline that cannot be read fails the export. */
export async function exportRecords(session: Session, file: string, reason?: string): Promise<Exported> {
  const shared = (await queryPipeline(session, ALL_PIPELINES)) ? [ALL_PIPELINES] : [];
  const names = [...shared, ...(await recordedPipelines(session))];
  // With the wrong address or namespace, an empty export would replace a good one.
  if (names.length === 0)
    refuse(
      `no pipeline has a record in the namespace "${session.namespace}" at ${session.address}, so there is nothing to export`,
    );
  const pipelines: Exported['pipelines'] = [];
  async function* parts(): AsyncIterable<Part> {
    for (const name of names) {
      const state = await stateOf(session, name).catch((error: unknown) => {
        throw withOutcome(error, `The record of ${name} could not be read`);
      });
      const { taskQueue } = (await describe(session, pipelineWorkflowId(name))) ?? session;
      for (const page of state.record.pages) yield { is: 'page', id: page.id, items: await itemsOfPage(session, page) };
      yield { is: 'pipeline', taskQueue, state: { ...state, inFlight: [], queue: [] } };
      if (name !== ALL_PIPELINES)
        pipelines.push({ pipeline: name, openRollouts: openRollouts(state).map(({ id }) => id) });
    }
    // The file appears only after this, so no export is missing from the audit.
    for (const name of names)
      await noteTransfer(session, name, { action: 'export', reason: withReason(`to ${basename(file)}`, reason) });
  }
  await writeExport(file, parts()).catch((error: unknown) => {
    throw withOutcome(error, `${file} was not written`);
  });
  return { file: resolve(file), pipelines };
}
