import { serverOf } from '../../client/remote/address.js';
import { login, logout } from '../../client/remote/logins.js';
import { refuse } from '../../core/common/errors.js';
import { plainLine } from '../../core/common/text.js';
import type { ClientArgs } from '../connected.js';
import { note, print, printJson } from '../output.js';

export async function run(args: ClientArgs & { issuer?: string }, command: string): Promise<number> {
  const server =
    serverOf(args) ?? refuse(`${command} needs the gateway's address; give --server URL, or set BAKEWAVE_SERVER`);
  const [facts, line] = await (command === 'login' ? signIn(server, args.issuer) : signOut(server));
  if (args.json) printJson({ server, ...facts });
  else print(plainLine(line));
  if (process.env.BAKEWAVE_TOKEN) note('Warning: BAKEWAVE_TOKEN is set, so commands use that token instead.');
  return 0;
}

async function signIn(server: string, chosen: string | undefined): Promise<[object, string]> {
  const { name, issuer } = await login(server, chosen, ({ url, userCode }) => {
    note(plainLine(`To sign in, open ${url}`));
    note(plainLine(`Your code is ${userCode}`));
  });
  return [{ name, issuer }, `Signed in to ${server} as ${name}`];
}

async function signOut(server: string): Promise<[object, string]> {
  const { name = null, warning } = (await logout(server)) ?? {};
  if (warning) note(plainLine(`Warning: ${warning}`));
  return [{ name }, name === null ? `You were not signed in to ${server}` : `Signed out of ${server}`];
}
