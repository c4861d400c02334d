import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { createService } from '../support/cells.js';
import { startWorld } from '../support/world.js';

test('a freeze of every pipeline holds both teams, and outlives the worker that ran its workflow', async () => {
  const world = await startWorld({ workers: 0 });
  const startTeam = async (team) => {
    const folder = join(world.root, team);
    mkdirSync(folder);
    const service = await createService(folder, team, { cells: [{ id: team }], waves: [{ name: 'all' }] });
    return { service, worker: await world.startWorker({ args: ['--task-queue', team, '--pipelines', folder] }) };
  };
  const teams = [];
  try {
    teams.push(await startTeam('gone'));
    await world.bakewave.freezeAll({ name: 'year-end' });
    teams.push(await startTeam('alive'));
    const ids = await Promise.all(teams.map(({ service }) => world.deploy(service, 'v2')));
    for (const id of ids) expect((await world.until(id, 'blocked')).reason).toContain('(year-end)');

    await teams[0].worker.stop();
    await world.bakewave.unfreezeAll({ name: 'year-end' });
    await world.until(ids[1], 'succeeded');
    await world.bakewave.pin('alive', { reason: 'their audit' });
    await expect(world.deploy(teams[1].service, 'v3')).rejects.toThrow('alive is pinned for every pipeline');
  } finally {
    await Promise.all([world.close(), ...teams.map(({ service }) => service.close())]);
  }
});
