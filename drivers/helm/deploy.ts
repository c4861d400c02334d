import { isDeepStrictEqual } from 'node:util';
import { pollUntil } from '../common/poll.js';
import { DriverError } from '../error.js';
import { excerpt } from '../http/request.js';
import { portableJson } from '../http/value-path.js';
import { followRollout } from '../kubernetes/rollout.js';
import { DOUBT_AFTER_CHANGE_MS } from '../kubernetes/workload.js';
import type { Change } from '../targets/target.js';
import { chartFlags, chartFor } from './chart.js';
import { busyWith, isPending, labelOf } from './pending.js';
import { type History, recordOf, type Release, type Revision } from './release.js';
import { drift, type Live, liveWorkloads, unfinished, unused } from './serving.js';
import { withValue } from './values.js';

const DEFAULT_LIMIT_MS = 10 * 60_000;

/** Helm is not asked to wait for pods, so a release is pending only while its hooks run. */
export async function deploy(release: Release, change: Change): Promise<void> {
  const history = await release.history();
  const busy = await busyWith(release, history, change);
  if (busy) throw new DriverError(busy, { retry: true });
  await write(release, history, change);

  const { latest } = await release.history();
  if (latest.status !== 'deployed') throw new DriverError(unfinished(release, latest), { retry: true });
  const revision = await release.revision(latest);
  if (revision.value !== change.value) {
    throw new DriverError(`${release.subject} was changed by someone else, and now has ${excerpt(revision.value)}`);
  }
  await awaitWorkloads(release, revision, change.action === 'deploy');
}

async function write(release: Release, history: History, change: Change): Promise<void> {
  const { helm, settings, context, subject } = release;
  const base = await release.revision(history.base);
  const record = recordOf(change.exact);
  // A rollback undoes a change of chart only where this target may have made it.
  const version = settings.version && change.action === 'rollback' ? record?.version : settings.version;
  const isSet = history.latest === history.base && history.base.status === 'deployed' && base.value === change.value;
  const isInPlace = isSet && !drift(await liveWorkloads(release, base));
  if (isInPlace && (version ?? base.chart.version) === base.chart.version) return;

  const limitMs = change.lastMoment ? change.lastMoment.at - Date.now() : DEFAULT_LIMIT_MS;
  const timeout = `--timeout=${Math.max(1, Math.ceil(limitMs / 1000))}s`;
  if (record && (await mayReturnTo(release, history, record.revision, change.value))) {
    context.log(`rolling ${subject} back to revision ${record.revision}`);
    await helm.run('rollback', [timeout], [settings.release, String(record.revision)]);
    return;
  }

  const chart = await chartFor(release, base.chart, version);
  if (isInPlace && chart.version === base.chart.version) return;
  const values = portableJson(withValue({}, await release.values(base.number), release.steps, change.value));
  let next = history.latest.revision + 1;
  if (isPending(history)) {
    context.log(`${unfinished(release, history.latest)}; returning it to revision ${base.number} first`);
    await helm.run('rollback', ['--no-hooks'], [settings.release, String(base.number)]);
    next += 1;
  }
  const upgrading = `upgrading ${subject} to ${settings.value} ${change.value}, with ${chart.name} ${chart.version}`;
  context.log(`${upgrading}, and waiting for any hooks of the chart`);
  const flags = ['--reset-then-reuse-values', `--labels=${labelOf(release, next)}`, timeout];
  await helm.run(
    'upgrade',
    [...flags, ...chartFlags(release, chart.version)],
    [settings.release, settings.chart],
    values,
  );
}

/** Helm's own rollback needs no chart, but would also undo whatever others have changed since. */
async function mayReturnTo(release: Release, history: History, number: number, value: string): Promise<boolean> {
  const entry = history.entries.find(({ revision }) => revision === number);
  if (!entry || (await release.revision(entry)).value !== value) return false;
  if (release.settings.version === undefined && entry.chart !== history.base.chart) return false;
  const [then, now] = await Promise.all([release.ownValues(number), release.ownValues(history.base.revision)]);
  const all = await release.values(history.base.revision);
  return isDeepStrictEqual(withValue(then, all, release.steps, value), withValue(now, all, release.steps, value));
}

async function awaitWorkloads(release: Release, revision: Revision, forwards: boolean): Promise<void> {
  const { context } = release;
  const pointless = forwards && unused(release, revision);
  if (pointless) throw new DriverError(pointless);
  const all = await liveWorkloads(release, revision);
  const followed = all.map((live) => {
    live.workload.doubtMs = DOUBT_AFTER_CHANGE_MS;
    return {
      ...live,
      isComplete: followRollout(live.workload, { before: live.seen, isSet: true, forwards, log: context.log }),
    };
  });
  const confirmed = new Set<Live>();
  await pollUntil(async () => {
    let isDone = true;
    // Each is looked at every time, since a later one may fail while an earlier one waits.
    for (const live of followed) {
      const seen = await live.workload.read();
      const changed = drift([{ ...live, seen }]);
      // Until the workload has been seen with the release's images, other ones may be a stale answer.
      if (changed && confirmed.has(live)) throw new DriverError(changed);
      if (changed) context.log(changed);
      else confirmed.add(live);
      if (changed || !(await live.isComplete(seen))) isDone = false;
    }
    return isDone;
  }, context);
}
