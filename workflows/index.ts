export { afterwards } from './afterwards.js';
export { announcement } from './announcement.js';
export { bootstrap } from './bootstrap.js';
export { lock } from './lock.js';
export { catalog, fleet, source, workers } from './lookups.js';
export { notifications } from './notifications.js';
export { pipeline } from './pipeline.js';
export { rollout } from './rollout.js';
export { stayOpen as recordPage, stayOpen as taskQueue } from './stay-open.js';
