import * as z from 'zod';
import { serve } from '../../support/server.js';

// PagerDuty's Events API v2. The rules are from PagerDuty/developer-docs, docs/events-API-v2/.

export const ROUTING_KEY = 'e93facc04764012d7bfb002500d5d1a6';

// 01-Overview.md, "Size Limits".
const LARGEST_BODY = 512 * 1024;

// "Parameters" in 02-Trigger-Events.md and 03-Change-Events.md.
const routingKey = z.string().length(32);
const dedupKey = z.string().min(1).max(255);
const links = z.array(z.strictObject({ href: z.url(), text: z.string().optional() })).optional();
const content = {
  summary: z.string().min(1).max(1024),
  timestamp: z.iso.datetime({ offset: true }).optional(),
  custom_details: z.record(z.string(), z.unknown()).optional(),
};
const ALERT = z.discriminatedUnion('event_action', [
  z.strictObject({
    routing_key: routingKey,
    event_action: z.literal('trigger'),
    dedup_key: dedupKey.optional(),
    payload: z.strictObject({
      ...content,
      source: z.string().min(1),
      severity: z.enum(['critical', 'error', 'warning', 'info']),
      ...{ component: z.string().optional(), group: z.string().optional(), class: z.string().optional() },
    }),
    ...{ client: z.string().optional(), client_url: z.url().optional(), links },
  }),
  z.strictObject({ routing_key: routingKey, event_action: z.enum(['acknowledge', 'resolve']), dedup_key: dedupKey }),
]);
const CHANGE = z.strictObject({
  routing_key: routingKey,
  payload: z.strictObject({ ...content, source: z.string().optional() }),
  links,
});
const ENDPOINTS = { '/v2/enqueue': ALERT, '/v2/change/enqueue': CHANGE };

/** `incidents` holds `{ key, isOpen, triggers }`, and `changes` the payloads of change events. */
export async function startPagerDuty() {
  const [incidents, changes] = [[], []];
  // 02-Trigger-Events.md, "Alert De-Duplication": an event applies to the open alert that has both of its keys.
  const apply = ({ routing_key: routing, dedup_key: key = crypto.randomUUID(), event_action: action, payload }) => {
    const open = incidents.find((each) => each.isOpen && each.key === key && each.routing === routing);
    if (action === 'resolve' && open) open.isOpen = false;
    if (action === 'trigger' && open) open.triggers.push(payload);
    if (action === 'trigger' && !open) incidents.push({ key, routing, isOpen: true, triggers: [payload] });
  };
  const server = await serve(({ method, path, body }) => {
    if (method !== 'POST' || !ENDPOINTS[path]) return { status: 404 };
    const { data, error } = ENDPOINTS[path].safeParse(JSON.parse(body));
    // 01-Overview.md, "Response Codes & Retry Logic".
    if (error || Buffer.byteLength(body) > LARGEST_BODY)
      return {
        status: 400,
        json: { status: 'invalid event', errors: error?.issues.map(({ path }) => path.join('.')) },
      };
    if (data.event_action) apply(data);
    else changes.push(data.payload);
    return { status: 202, json: { status: 'success' } };
  });
  return { ...server, incidents, changes };
}
