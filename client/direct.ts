import { openSession, type Session } from '../temporal/session.js';
import { type ConnectOptions, settingsOf } from '../temporal/settings.js';
import { commandPipeline, commandRollout } from './commands.js';
import { freeze, freezeAll, pin, unfreeze, unfreezeAll, unpin } from './freezes.js';
import type { Bakewave } from './index.js';
import { allCells, pipelineCells } from './read/cells.js';
import { heldFor, listFreezes } from './read/freezes.js';
import { withLaterChanges, withOthers } from './read/latest.js';
import { list } from './read/list.js';
import { history, pipelineStatus } from './read/pipeline.js';
import { report } from './read/report.js';
import { lookUp } from './read/status.js';
import { audit } from './record/audit.js';
import { changes } from './record/changes.js';
import { exportRecords } from './record/export.js';
import { importRecords } from './record/import.js';
import { renamePipeline } from './record/rename.js';
import { stats } from './record/stats.js';
import { where } from './record/where.js';
import { registerSearchAttributes } from './setup.js';
import { startBootstrap, watchBootstrap } from './start/bootstrap.js';
import { catchUp, preview } from './start/catch-up.js';
import { startRollout } from './start/rollout.js';
import { wait, watch } from './wait/watch.js';

export async function connectToTemporal(options: ConnectOptions): Promise<Bakewave> {
  return clientOf(await openSession(settingsOf(options)));
}

/** Every operation. The gateway makes one of these for each request, from a session that names the caller. */
export function clientOf(session: Session): Bakewave {
  return {
    deploy: async (options) => withLaterChanges(session, await startRollout(session, options)),
    rollback: async (pipeline, options) =>
      withLaterChanges(session, await startRollout(session, { ...options, pipeline, kind: 'rollback' })),
    catchUp: (pipeline, options) => catchUp(session, { ...options, pipeline }),
    dryRun: (request) => preview(session, request),
    history: (pipeline, options = {}) => history(session, pipeline, options),
    audit: (options = {}) => audit(session, options),
    stats: (options = {}) => stats(session, options),
    status: async (rollout) =>
      withLaterChanges(session, await withOthers(session, (await lookUp(session, rollout)).status, rollout)),
    watch: (rollout, options = {}) => watch(session, rollout, options),
    wait: (rollout, options = {}) => wait(session, rollout, options),
    list: (options = {}) => list(session, options),
    cells: (pipeline) => (pipeline === undefined ? allCells(session) : pipelineCells(session, pipeline)),
    changes: (rollout) => changes(session, rollout),
    where: (pipeline, commit) => where(session, pipeline, commit),
    report: (rollout) => report(session, rollout),
    approve: (rollout, options = {}) => commandRollout(session, 'approve', rollout, options),
    pause: (rollout, options = {}) => commandRollout(session, 'pause', rollout, options),
    resume: (rollout, options = {}) => commandRollout(session, 'resume', rollout, options),
    skipBake: (rollout, options = {}) => commandRollout(session, 'skip-bake', rollout, options),
    abort: (rollout, options = {}) => commandRollout(session, 'abort', rollout, options),
    skipCell: (rollout, cell, options) => commandRollout(session, 'skip-cell', rollout, { ...options, cell }),
    override: (rollout, options) => commandRollout(session, 'override', rollout, options),
    resetSequence: (pipeline, options) => commandPipeline(session, 'reset-sequence', pipeline, options),
    async pipeline(name) {
      const status = await pipelineStatus(session, name);
      return { ...status, ...(await heldFor(session, name, status.freezes)) };
    },
    freezes: (pipeline) => listFreezes(session, pipeline),
    freeze: (pipeline, options = {}) => freeze(session, pipeline, options),
    unfreeze: (pipeline, options = {}) => unfreeze(session, pipeline, options),
    freezeAll: (options = {}) => freezeAll(session, options),
    unfreezeAll: (options = {}) => unfreezeAll(session, options),
    pin: (cell, options) => pin(session, cell, options),
    unpin: (cell, options = {}) => unpin(session, cell, options),
    bootstrap: (cell, options) => startBootstrap(session, { ...options, cell }),
    watchBootstrap: (id, options = {}) => watchBootstrap(session, id, options),
    export: (file, { reason } = {}) => exportRecords(session, file, reason),
    import: (file, { reason } = {}) => importRecords(session, file, reason),
    rename: (from, to, { reason } = {}) => renamePipeline(session, from, to, reason),
    registerSearchAttributes: () => registerSearchAttributes(session),
    close: session.close,
  };
}
