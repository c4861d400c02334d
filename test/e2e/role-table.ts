/** No pipeline, rollout or cell has this name, so an operation that passes its rule still changes nothing. */
const NOWHERE = 'nowhere';

const reason = 'testing';
const release = { pipeline: NOWHERE, artifact: 'v2' };

const reads = (method, ...args) => ({ operation: 'read', role: 'viewer', call: [method, ...args] });
const starts = (operation, role, call, input, type = 'rollout') => ({ operation, role, call, start: [type, input] });
const deploys = (role, flags = {}) =>
  starts('deploy', role, ['deploy', { ...release, ...flags }], { ...release, ...flags });
const steers = (name, role, call, input = {}) => ({ operation: name, role, call, message: ['rollout', name, input] });
const commands = (name, role, call, input = {}) => ({
  operation: name,
  role,
  call,
  message: ['pipeline', name, input],
});
const transfers = (action, call) => ({
  ...{ operation: action, role: 'admin', call },
  message: ['pipeline', 'transfer', { entry: { action } }],
  isOnlyUpdate: true,
});
const forAll = (operation, role, call, name, input) => ({ operation, role, call, message: ['*', name, input] });

/**
 * Every operation, with the least role that may do it, written from the manual. `call` is the library's method with its
 * arguments. `start` is a workflow's type with its input, and `message` is the workflow, name and input of an update
 * or a signal.
 */
export function operations(file) {
  const catchUp = { pipeline: NOWHERE, kind: 'catch-up', cells: ['a'] };
  return [
    ...['history', 'status', 'watch', 'wait', 'cells', 'changes', 'report', 'pipeline', 'watchBootstrap'].map(
      (method) => reads(method, NOWHERE),
    ),
    ...['audit', 'stats', 'list'].map((method) => reads(method, { pipeline: NOWHERE })),
    reads('freezes', NOWHERE),
    reads('dryRun', release),
    reads('where', NOWHERE, 'abc1234'),

    deploys('deployer'),
    ...[{ hotfix: true, reason }, { force: true }, { ignoreEntry: true }, { cells: ['a'] }, { onFailure: 'halt' }].map(
      (flags) => deploys('operator', flags),
    ),
    starts('catch-up', 'deployer', ['catchUp', NOWHERE], catchUp),
    starts('catch-up', 'operator', ['catchUp', NOWHERE, { ignoreEntry: true }], { ...catchUp, ignoreEntry: true }),
    starts('rollback', 'operator', ['rollback', NOWHERE], { pipeline: NOWHERE, kind: 'rollback' }),
    starts('bootstrap', 'operator', ['bootstrap', NOWHERE], { cell: NOWHERE }, 'bootstrap'),
    starts('bootstrap', 'operator', undefined, { ...catchUp, kind: 'bootstrap' }),

    steers('pause', 'deployer', ['pause', NOWHERE]),
    // The unknown key keeps the rollout alive for the other rows.
    steers('abort', 'deployer', ['abort', NOWHERE], { unknown: true }),
    steers('approve', 'operator', ['approve', NOWHERE], { wave: NOWHERE }),
    steers('resume', 'operator', ['resume', NOWHERE]),
    steers('skip-bake', 'operator', ['skipBake', NOWHERE]),
    steers('skip-cell', 'operator', ['skipCell', NOWHERE, 'a', { reason }], { cell: NOWHERE }),
    steers('override', 'operator', ['override', NOWHERE, { reason, window: true }]),

    commands('freeze', 'operator', ['freeze', NOWHERE]),
    commands('unfreeze', 'operator', ['unfreeze', NOWHERE]),
    commands('reset-sequence', 'admin', ['resetSequence', NOWHERE, { reason }]),
    forAll('freeze-all', 'admin', ['freezeAll', { cells: [NOWHERE] }], 'freeze', { cells: [NOWHERE] }),
    forAll('unfreeze-all', 'admin', ['unfreezeAll', { name: NOWHERE }], 'unfreeze', { name: NOWHERE }),
    forAll('pin', 'operator', ['pin', NOWHERE, { reason }], 'pin', { cell: NOWHERE }),
    forAll('unpin', 'operator', ['unpin', NOWHERE], 'unpin', { cell: NOWHERE }),
    transfers('export', ['export', `${file}.out`]),
    transfers('import', ['import', file]),
    transfers('rename', ['rename', NOWHERE, 'elsewhere']),
    { operation: 'setup', role: 'admin', call: ['registerSearchAttributes'] },
  ];
}

/** A worker accepts these with no signature. */
export const ALWAYS_ACCEPTED = ['pause', 'abort', 'freeze', 'freeze-all'];

/** The updates that a pipeline takes only with a worker's signature, each with arguments of the right shape. */
export const FROM_WORKERS = {
  enqueue: [{ ticket: 't', id: NOWHERE, kind: 'release', artifact: 'v9', startedAt: 0 }, false],
  settle: [{ ticket: 't', cells: [], succeeded: true }],
  acquit: [{ rollout: NOWHERE, artifact: 'v9', reason }],
  note: [{ key: 'k', entries: [] }],
  afterwards: [{ ticket: 't', revision: 0, finding: { is: 'seeing' } }],
};

/** The updates and workflows that need no right, because they pass no gate and change no cell. */
export const HARMLESS = {
  updates: ['move', 'upgrade'],
  lookups: ['catalog', 'fleet', 'source', 'workers'],
  /** Each takes its work only from bakewave's own workflows, or holds data that is checked where it is used. */
  internal: [
    'afterwards',
    'announcement',
    'lock',
    'notifications',
    'pipeline',
    'recordPage',
    'sharedCheck',
    'taskQueue',
  ],
};
