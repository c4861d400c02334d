import type { Access } from '../core/access/file.js';
import type { Person } from '../core/access/person.js';
import {
  type Action,
  ForbiddenError,
  type Operation,
  operationOf,
  readableBy,
  whyForbidden,
} from '../core/access/rules.js';
import { isRecord } from '../core/common/objects.js';
import { ALL_PIPELINES } from '../core/protocol/freezes.js';
import { pipelineWorkflowId } from '../core/protocol/ids.js';
import { Signer, type SigningKeys } from '../io/signing.js';
import { describe, type Session } from '../temporal/session.js';
import { clientOf } from './direct.js';
import type { Bakewave } from './index.js';
import { findRollout } from './read/find.js';
import { memoOf } from './read/list.js';
import { refusal } from './record/refusals.js';

type Method = Exclude<keyof Bakewave, 'close'>;

/** A rollout's pipeline is known only once the rollout has been found. */
type Asked = Action | (Omit<Action, 'pipelines'> & { rollout: string });

const on = (operation: Operation, pipeline: string, input?: unknown): Asked => ({
  operation,
  pipelines: [pipeline],
  input,
});
const onPipeline = (operation: Operation) => (pipeline: string, input?: unknown) => on(operation, pipeline, input);
const onRollout = (operation: Operation) => (rollout: string, input?: unknown) => ({ operation, rollout, input });
const everywhere = (operation: Operation) => (): Asked => ({ operation, pipelines: 'every' });
const onCell =
  (operation: Operation) =>
  (cell: string, options?: { pipeline?: string }): Asked => ({
    operation,
    pipelines: options?.pipeline === undefined ? 'every' : [options.pipeline],
    input: { ...options, cell },
  });
const reading = (pipeline?: string): Asked =>
  pipeline === undefined ? { operation: 'read', pipelines: 'some' } : on('read', pipeline);

/** What each method asks for. A new method does not compile until it is listed here. */
const ASKS: { [Name in Method]: (...args: Parameters<Bakewave[Name]>) => Asked } = {
  deploy: (options) => on(operationOf({ kind: undefined, ...options }), options.pipeline, options),
  rollback: onPipeline('rollback'),
  catchUp: onPipeline('catch-up'),
  dryRun: ({ pipeline }) => on('read', pipeline),
  history: onPipeline('read'),
  audit: (options) => reading(options?.pipeline),
  stats: (options) => reading(options?.pipeline),
  status: onRollout('read'),
  watch: onRollout('read'),
  wait: onRollout('read'),
  list: (options) => reading(options?.pipeline),
  cells: reading,
  changes: onRollout('read'),
  where: onPipeline('read'),
  report: onRollout('read'),
  approve: onRollout('approve'),
  pause: onRollout('pause'),
  resume: onRollout('resume'),
  skipBake: onRollout('skip-bake'),
  abort: onRollout('abort'),
  skipCell: (rollout, cell, options) => ({ operation: 'skip-cell', rollout, input: { ...options, cell } }),
  override: onRollout('override'),
  resetSequence: onPipeline('reset-sequence'),
  pipeline: onPipeline('read'),
  freeze: onPipeline('freeze'),
  unfreeze: onPipeline('unfreeze'),
  freezes: reading,
  freezeAll: everywhere('freeze-all'),
  unfreezeAll: everywhere('unfreeze-all'),
  pin: onCell('pin'),
  unpin: onCell('unpin'),
  bootstrap: everywhere('bootstrap'),
  watchBootstrap: everywhere('read'),
  export: everywhere('export'),
  import: everywhere('import'),
  rename: (from, to, input) => ({ operation: 'rename', pipelines: [from, to], input }),
  registerSearchAttributes: everywhere('setup'),
};

const STREAMS: Method[] = ['watch', 'watchBootstrap'];

/**
 * A client for one verified person, on a session that others share. It throws a `ForbiddenError` for what the person
 * may not do, and signs the rest. Closing it leaves the session open.
 */
export function actingFor(shared: Session, access: Access, keys: SigningKeys, person: Person): Bakewave {
  const signer = new Signer(keys, shared.namespace);
  const session: Session = {
    ...shared,
    identity: person.name,
    mayRead: readableBy(access, person),
    sign: (message) => signer.signMessage(message, person),
  };
  const client = clientOf(session);
  const guard = (name: Method): unknown => {
    const permitted = async (args: unknown[]): Promise<unknown> => {
      await requireRight(session, access, person, Reflect.apply(ASKS[name], undefined, args) as Asked);
      return Reflect.apply(Reflect.get(client, name), client, args) as unknown;
    };
    if (!STREAMS.includes(name)) return (...args: unknown[]) => permitted(args);
    return async function* (...args: unknown[]) {
      yield* (await permitted(args)) as AsyncIterable<unknown>;
    };
  };
  const methods = (Object.keys(ASKS) as Method[]).map((name) => [name, guard(name)]);
  return { ...Object.fromEntries(methods), close: () => Promise.resolve() } as Bakewave;
}

async function requireRight(session: Session, access: Access, person: Person, asked: Asked): Promise<void> {
  const why = (action: Action): string | undefined => whyForbidden(access, person, action);
  if (why({ ...asked, pipelines: 'every' }) === undefined) return;
  // Someone with no role learns nothing, not even whether a rollout exists, and adds nothing to the record.
  const nowhere = why({ ...asked, pipelines: 'some' });
  if (nowhere !== undefined && why({ operation: 'read', pipelines: 'some' }) !== undefined)
    throw new ForbiddenError(nowhere);
  const { pipelines, id } = await subjectOf(session, asked).catch((error: unknown) => {
    throw nowhere === undefined ? error : new ForbiddenError(nowhere);
  });
  const refused = why({ ...asked, pipelines });
  if (refused === undefined) return;
  const { operation, input } = asked;
  const [pipeline = ALL_PIPELINES] = Array.isArray(pipelines) ? pipelines : [];
  if (operation !== 'read') await refusal(session, { pipeline, id }, operation, isRecord(input) ? input : {}, refused);
  throw new ForbiddenError(refused);
}

async function subjectOf(session: Session, asked: Asked): Promise<Pick<Action, 'pipelines'> & { id?: string }> {
  if (!('rollout' in asked)) return asked;
  const { rollout: name, operation } = asked;
  const found = await findRollout(session, name, 'read');
  const { pipeline, id } = 'run' in found ? { ...memoOf(found.run), id: found.run.workflowId } : found.recorded;
  // A rollout's id can be another pipeline's name, and a command for that name may go to either.
  const isAmbiguous = operation !== 'read' && name !== pipeline && (await describe(session, pipelineWorkflowId(name)));
  return { pipelines: isAmbiguous ? [pipeline, name] : [pipeline], id };
}
