import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { allOn } from '../support/cells.js';
import { startGateway } from '../support/gateway.js';
import { eventually } from '../support/wait.js';

let gateway;
beforeAll(async () => {
  gateway = await startGateway(undefined, { env: { BAKEWAVE_HEARTBEAT_TIMEOUT: '3s' } });
});
afterAll(() => gateway.close());

test('under --access, a watch outlives its worker, and rolls back with no gateway and no issuer', async () => {
  const { world } = gateway;
  const service = await world.service({ watchAfter: { time: '1h', onFailure: 'rollback' } });
  const deployer = await gateway.as('deployer');
  const { id } = await deployer.deploy({ pipeline: service.name, artifact: 'v2' });
  await world.until(id, 'succeeded');
  const polls = service.polls('a');
  await eventually(() => service.polls('a') > polls);

  await Promise.all([gateway.board.stop(), world.workers[0].stop()]);
  gateway.issuer.isDown = true;
  service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v2');
  await world.startWorker();

  const { rollback } = await eventually(async () => {
    const { afterwards } = await world.bakewave.status(id);
    return afterwards.resolvedBy && afterwards;
  });
  expect(await world.until(rollback, 'succeeded')).toMatchObject({ kind: 'rollback', audit: [{ by: 'bakewave' }] });
  expect(service.fleet()).toEqual(allOn('v1'));
});
