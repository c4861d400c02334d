import { type BoardOptions, startBoard } from '../../board/server.js';
import { print } from '../output.js';
import { stopRequest } from '../stop-request.js';

export async function run(args: Omit<BoardOptions, 'access'> & { access?: string; json: boolean }): Promise<number> {
  const access =
    args.access === undefined ? undefined : await (await import('../../config/access.js')).loadAccess(args.access);
  const { url, readOnly, fill, stop } = await startBoard({ ...args, access });
  await fill();
  const stopped = stopRequest();
  print(
    args.json
      ? JSON.stringify({ message: 'ready', url, readOnly })
      : `The board is ready at ${url}${readOnly ? ', read-only' : ''}`,
  );
  await stopped;
  await stop();
  return 0;
}
