import { asUnchanged, DriverError, isCalledOff } from '../../io/error.js';
import { type HttpReply, jsonOf, refusal } from '../../io/http/request.js';
import { pollUntil } from '../../io/poll.js';
import { excerpt } from '../../io/text.js';
import type { CellContext } from '../common/driver.js';
import { percentOf } from '../common/share.js';
import type { Order } from '../common/target.js';
import { valueAt } from '../common/value-path.js';
import { current, send, type Settings, type Status, statusSchema } from './service.js';

const CANCEL_TIMEOUT_MS = 10_000;
const NEVER_CONNECTED = /refused|ENOTFOUND|EAI_/;
/** The statuses of a refused request. A 400 or 422 may come after a deploy began, so those are not here. */
const TURNED_AWAY = [301, 302, 307, 308, 401, 403, 404, 405, 407, 410, 413, 415, 423, 429];

/** `mayRun` is absent when this try has started nothing, and has learned nothing of an earlier one. */
export interface Job {
  mayRun?: boolean;
}

export async function runJob(settings: Settings, change: Order, context: CellContext, job: Job): Promise<void> {
  const status = settings.status ?? statusSchema.parse({});
  const reply = await post(settings, change, context, job);
  const succeeded = hasSucceeded(reply, status, job);
  const goesOn = reply.status === 202 || settings.status !== undefined;
  job.mayRun &&= goesOn;
  const link = goesOn ? statusLink(reply, status, settings.url) : undefined;
  // `current` names one build, so it cannot confirm a share.
  const isShift = change.action === 'shift';
  if (link !== undefined) await follow(link, status, settings, context, job);
  else if (goesOn && !succeeded && (isShift || !settings.current)) {
    throw new DriverError(
      `the webhook answered ${reply.status}, but not that the ${isShift ? 'shift' : 'deploy'} is done, and gave no way to follow it; ` +
        `have it send a Location header or "${status.link}"${isShift ? '' : ', or give the target a `current`'}`,
    );
  }
  // Once the job has ended, the caller waits for the cell, and can be called off while it does.
  if (isShift || !settings.current || (change.lastMoment && !job.mayRun)) return;
  await pollUntil(async () => {
    const running = (await current(settings, context))?.value;
    if (running !== undefined && (change.isIt?.(running) ?? running === change.value)) return true;
    context.log(`the cell still runs ${excerpt(running ?? 'nothing')}`);
    return false;
  }, context);
  job.mayRun = false;
}

async function post(settings: Settings, change: Order, context: CellContext, job: Job): Promise<HttpReply> {
  const { pipeline, rollout, cell } = context;
  // Only the reply says where to cancel the job that the request may have started.
  const signal = settings.status?.cancel ? someTimeAfter(context.signal) : context.signal;
  const { action, artifact, value: image, idempotencyKey } = change;
  const traffic = change.action === 'shift' ? percentOf(change.traffic) : undefined;
  const [{ vars }, { target }] = [settings, context];
  const payload = { action, artifact, image, traffic, pipeline, rollout, cell: cell.id, target, idempotencyKey, vars };
  const headers = { 'content-type': 'application/json', 'idempotency-key': idempotencyKey };
  context.log('waiting for the webhook to answer');
  const sending = send(settings, settings.url, { method: 'POST', headers, body: JSON.stringify(payload), signal });
  const reply = await sending.catch((error: unknown) => {
    const wasSent =
      signal.aborted || (error instanceof DriverError && error.retry && !NEVER_CONNECTED.test(error.message));
    if (wasSent) job.mayRun = true;
    throw !signal.aborted && error instanceof DriverError && NEVER_CONNECTED.test(error.message)
      ? asUnchanged(error)
      : error;
  });
  // A gateway that gave up waiting has not stopped the service behind it.
  if (reply.ok || reply.status === 409 || reply.status === 504) job.mayRun = true;
  if (reply.ok) return reply;
  const error = refusal('the webhook', reply);
  if (TURNED_AWAY.includes(reply.status)) throw asUnchanged(error);
  // By the convention of idempotency keys, this means that the first request with the key is still at work.
  throw reply.status === 409
    ? new DriverError(error.message, { retry: true, retryAfterMs: error.retryAfterMs })
    : error;
}

function someTimeAfter(signal: AbortSignal): AbortSignal {
  signal.throwIfAborted();
  const later = new AbortController();
  signal.addEventListener('abort', () => {
    setTimeout(() => later.abort(signal.reason), isCalledOff(signal) ? CANCEL_TIMEOUT_MS : 0).unref();
  });
  return later.signal;
}

async function follow(link: string, status: Status, settings: Settings, context: CellContext, job: Job): Promise<void> {
  const { signal, log } = context;
  let refused: DriverError | undefined;
  try {
    await pollUntil(async () => {
      const reply = await send(settings, link, { signal });
      // A record that was only just made may not be readable yet.
      if (!reply.ok && reply.status !== 404) throw (refused = refusal('the status URL', reply));
      if (reply.ok && hasSucceeded(reply, status, job)) return true;
      log(`the status URL answered ${reply.status}: ${excerpt(reply.text)}`);
      return false;
    }, context);
  } catch (error) {
    if (status.cancel && (isCalledOff(signal) || error === refused)) {
      const reply = await send(settings, link, { method: 'DELETE', timeoutMs: CANCEL_TIMEOUT_MS }).catch(
        () => undefined,
      );
      if (reply?.ok) job.mayRun = false;
      else log('the deploy could not be cancelled, and may still be under way');
    }
    throw error;
  }
}

/** Throws when the reply says that the deploy failed. */
function hasSucceeded(reply: HttpReply, status: Status, job: Job): boolean {
  const state = String(valueAt(jsonOf(reply), status.json)).toLowerCase();
  const among = (names: string[]): boolean => names.some((each) => each.toLowerCase() === state);
  if (among([...status.failure, ...status.success])) job.mayRun = false;
  if (among(status.failure)) throw new DriverError(`the webhook says that the deploy failed: ${excerpt(reply.text)}`);
  return among(status.success);
}

function statusLink(reply: HttpReply, status: Status, base: string): string | undefined {
  const link = valueAt(jsonOf(reply), status.link) ?? reply.header('location');
  if (link === undefined) return undefined;
  if (typeof link === 'string' && link !== '' && URL.canParse(link, base)) return new URL(link, base).href;
  throw new DriverError(`the webhook's status link is not a URL: ${excerpt(JSON.stringify(link))}`);
}
