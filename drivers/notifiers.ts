import type { NotifierDriver } from './common/notifier.js';
import { github } from './github/notifier.js';
import { pagerduty } from './pagerduty/notifier.js';
import { slack } from './slack/notifier.js';
import { webhook } from './webhook/notifier.js';

export const notifiers: Readonly<Record<string, NotifierDriver<Record<string, unknown>>>> = {
  github,
  pagerduty,
  slack,
  webhook,
};
