export const START = Date.parse('2026-03-02T09:00:00Z');
export const minute = (minutes) => new Date(START + minutes * 60_000).toISOString();

function waveOf(name, state, cells, more = {}) {
  const cellState = { pending: 'pending', 'awaiting-approval': 'pending', 'rolled-back': 'rolled-back' }[state];
  return {
    name,
    state,
    share: 0.1,
    bakeMs: 3_600_000,
    bakedMs: state === 'done' ? 3_600_000 : 0,
    cells: cells.map((id) => ({ id, state: cellState ?? 'updated', previous: cellState === 'pending' ? null : 'v41' })),
    ...more,
  };
}

/** A rollout a quarter of the way through its second bake. */
export function statusOf(more = {}) {
  return {
    id: 'checkout-v42',
    kind: 'release',
    pipeline: 'checkout',
    artifact: 'v42',
    state: 'running',
    reason: 'Baking wave canary',
    actions: ['pause', 'skip-bake', 'abort'],
    wave: 'canary',
    startedAt: minute(0),
    asOf: minute(90),
    waves: [
      waveOf('staging', 'done', ['staging-a'], { startedAt: minute(0), bakeStartedAt: minute(4), endedAt: minute(64) }),
      waveOf('canary', 'baking', ['prod-a'], { bakedMs: 900_000, startedAt: minute(70), bakeStartedAt: minute(75) }),
      waveOf('prod', 'pending', ['prod-b', 'prod-c', 'prod-d'], { share: 0.8 }),
    ],
    checks: [checkOf('health', { cell: 'prod-a', result: 'healthy', detail: 'got 200 in 12ms' })],
    warnings: [],
    audit: [{ at: minute(70), action: 'approve', wave: 'canary', by: 'on-call', reason: 'staging looks fine' }],
    events: [{ seq: 1, at: minute(0), message: 'Deploying wave staging' }],
    url: 'http://127.0.0.1:8233/namespaces/default/workflows/checkout-v42/1/user-metadata',
    ...more,
  };
}

function checkOf(name, reading) {
  const results = { healthy: 1, breached: 0, 'no-data': 0, error: 0 };
  results[reading.result] += 1;
  return { name, advisory: false, results, readings: [reading] };
}

/** The canary failed its check, and then its rollback. */
export function failedStatus() {
  const status = statusOf({
    state: 'rollback-failed',
    reason: 'prod-a could not be returned to v41',
    actions: [],
    endedAt: minute(90),
    failure: {
      at: minute(86),
      reason: 'prod-a: check "errors" is 0.04 (max 0.01)',
      cells: ['prod-a'],
      check: 'errors',
    },
    checks: [checkOf('errors', { cell: 'prod-a', result: 'breached', detail: 'is 0.04 (max 0.01)' })],
    warnings: ['Alarm checkout-5xx needs 2h to notice trouble, which is longer than the bake'],
  });
  const [staging, canary] = status.waves;
  staging.state = staging.cells[0].state = 'rolled-back';
  Object.assign(canary, { state: 'failed', endedAt: minute(86) });
  Object.assign(canary.cells[0], { state: 'rollback-failed', error: 'make exited with 2\npulling v41\ndisk full' });
  return status;
}

/** 5,000 cells in 1,000 waves, halted half way, with `text` wherever outside text can be. */
export function hugeStatus(text) {
  const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
  const waves = times(1000, (index) =>
    waveOf(
      `wave-${index}${text}`,
      index < 500 ? 'done' : index === 500 ? 'baking' : 'pending',
      times(5, (cell) => `cell-${index}-${cell}${text}`),
      index <= 500 && {
        startedAt: minute(index / 6),
        bakeStartedAt: minute(index / 6),
        endedAt: minute((index + 1) / 6),
      },
    ),
  );
  for (const { cells } of waves.slice(0, 501)) Object.assign(cells[0], { state: 'failed', error: `${text}\n${text}` });
  return statusOf({
    id: `id${text}`,
    artifact: `v42${text}`,
    state: 'halted',
    reason: `Halted${text}`,
    actions: ['resume', 'skip-bake', 'abort'],
    wave: waves[500].name,
    waves,
    failure: { at: minute(86), reason: `Failed${text}`, cells: [text], check: text },
    checks: times(30, (index) => checkOf(`check-${index}${text}`, { cell: text, result: 'breached', detail: text })),
    warnings: times(300, () => `Warning${text}`),
    audit: times(300, (index) => ({ at: minute(index / 4), action: 'pause', by: text, reason: text, refused: text })),
    events: times(300, (seq) => ({ seq, at: minute(seq / 4), message: text })),
  });
}

export const MARKUP = '<img src=x> [link](http://127.0.0.1/) `code` | **bold** \u001b[2J\n::error::x ##[error] 日本語';

/** What the checks showed in `failedStatus`: the canary's errors climb past their limit while the controls stay level. */
export function evidenceOf() {
  const polls = Array.from({ length: 165 }, (_, index) => 4 + index / 2);
  const group = (mean, breached = 0) => ({ breached, blind: 0, values: { low: mean * 0.7, mean, high: mean * 1.3 } });
  const points = (groups) => polls.map((at) => ({ at: Date.parse(minute(at)), polls: 2, ...groups(at) }));
  const errors = (at) => {
    const mean = 0.002 + Math.sin(at) / 3000 + Math.max(0, at - 76) ** 2 / 5000;
    const blind = at > 30 && at < 34;
    return {
      updated: blind ? { breached: 0, blind: 1 } : group(mean, Number(mean > 0.01)),
      control: group(0.0015 + Math.cos(at * 1.7) / 4000),
    };
  };
  return {
    alarms: { type: 'cloudwatch-alarms', points: points(() => ({ updated: { breached: 0, blind: 0 } })) },
    errors: { type: 'prometheus', max: 0.01, points: points(errors) },
  };
}
