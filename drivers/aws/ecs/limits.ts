import { rateLimit } from '../rate-limit.js';

/** Four fifths of ECS's default quotas for reads. The rest is left to the account's other callers. */
export const limits = {
  services: rateLimit({ burst: 80, perSecond: 16 }),
  definitions: rateLimit({ burst: 40, perSecond: 16 }),
  serviceDeployments: rateLimit({ burst: 40, perSecond: 16 }),
};
