import { type Bakewave, connect, type ConnectOptions } from '../client/index.js';
import { plainLine, sayingOnce } from '../core/common/text.js';
import { note } from './output.js';

/** What every command that talks to Temporal is given. */
export interface ClientArgs extends ConnectOptions {
  json: boolean;
}

export async function connected<T>(args: ClientArgs, use: (bakewave: Bakewave) => Promise<T>): Promise<T> {
  const bakewave = await connect({ ...args, onWait: sayingOnce((reason) => note(plainLine(`Waiting: ${reason}`))) });
  try {
    return await use(bakewave);
  } finally {
    await bakewave.close();
  }
}
