import { resolve } from 'node:path';
import { type Board, startBoard } from '../../board/server.js';
import { loadAccess } from '../../config/access.js';
import { BakewaveError } from '../../core/common/errors.js';
import { isFree } from '../../dev/ports.js';
import { startTemporal } from '../../dev/temporal.js';
import { requireFolder } from '../../worker/pipelines.js';
import { run as runWorker, type WorkerArgs } from './worker.js';

export async function run(
  args: WorkerArgs & { port: number; uiPort?: number; boardPort?: number; data: string },
): Promise<number> {
  const { port, namespace } = args;
  await requireFolder(resolve(args.pipelines));
  const access = args.access === undefined ? undefined : await loadAccess(args.access);
  const server = await startTemporal({
    port,
    uiPort: args.uiPort ?? (await ifFree(port + 1000)),
    dataDir: resolve(args.data),
    extraArgs: namespace ? ['--namespace', namespace] : [],
  });
  const serverLost = server.exited.then(() => {
    throw new BakewaveError(
      'unreachable',
      `the embedded Temporal server died; its state is in ${args.data}, so run this again`,
    );
  });
  let board: Board | undefined;
  try {
    const local = { ...args, embedded: true, address: server.address, uiUrl: args.uiUrl ?? server.uiUrl };
    board = await startBoard({ ...local, access, port: args.boardPort ?? (await ifFree(port + 2000)) ?? 0 });
    return await Promise.race([runWorker({ ...local, boardUrl: args.boardUrl ?? board.url }), serverLost]);
  } finally {
    await board?.stop();
    await server.stop();
  }
}

async function ifFree(port: number): Promise<number | undefined> {
  return port <= 65_535 && (await isFree(port)) ? port : undefined;
}
