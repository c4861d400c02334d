import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { actingFor } from '../../client/acting.js';
import { loadAccess } from '../../config/access.js';
import { ROLES } from '../../core/access/file.js';
import { personOf } from '../../core/access/person.js';
import { Signer } from '../../io/signing.js';
import { openSession } from '../../temporal/session.js';
import { settingsOf } from '../../temporal/settings.js';

export const BOARD_URL = 'https://deploy.example.com';

export function newKey() {
  return randomBytes(32).toString('hex');
}

/** Each role goes to the group of the same name. The issuer is never called, because a worker sees only signatures. */
export function accessFile(url = 'https://sso.example.com') {
  return {
    issuers: [
      { name: 'sso', url, audience: 'bakewave', clientId: 'bakewave', nameClaim: 'email', groupsClaim: 'groups' },
      { name: 'github', url: 'https://github.example.com', audience: 'bakewave', nameClaim: 'actor' },
    ],
    people: { 'author@example.com': { github: 'author-dev' } },
    grants: [
      ...ROLES.map((role) => ({ role, issuer: 'sso', group: role })),
      { role: 'deployer', issuer: 'github', claims: { repository: 'shop/payments' } },
    ],
  };
}

/** Gives a world an access file, workers that enforce it, and clients that sign as the gateway does. */
export async function withAccess(world, content = accessFile()) {
  const [file, key] = [join(world.root, 'access.yaml'), newKey()];
  writeFileSync(file, stringify(content));
  const access = await loadAccess(file);
  const session = await openSession(settingsOf({ address: world.temporal.address }));
  const person = (name, ...groups) => personOf(access, access.issuers[0], { email: `${name}@example.com`, groups });
  const actAs = (who, keys = [key]) => actingFor(session, access, keys, who);
  return {
    file,
    key,
    person,
    actAs,
    signer: new Signer([key], 'default'),
    as: (name, ...groups) => actAs(person(name, ...groups)),
    asJob: (actor) => actAs(personOf(access, access.issuers[1], { actor, repository: 'shop/payments' })),
    startWorker: (keys = [key], env = {}) =>
      world.startWorker({
        args: ['--access', file, '--board-url', BOARD_URL],
        env: { BAKEWAVE_SIGNING_KEY: keys.join(), ...env },
      }),
    close: session.close,
  };
}
