import * as z from 'zod';
import { DriverError } from '../../io/error.js';
import { type HttpReply, jsonOf, refusal } from '../../io/http/request.js';
import { pollUntil } from '../../io/poll.js';
import { excerpt } from '../../io/text.js';
import { pause } from '../../io/timers.js';
import type { CellContext } from '../common/driver.js';
import { withoutObjects } from '../common/quoted-objects.js';
import { valueAt } from '../common/value-path.js';
import { type Cluster, connect } from './access/cluster.js';
import { chosenImages, FIELD_MANAGER, type Images, patchOf } from './images.js';
import {
  parseWorkload,
  type Pod,
  podSchema,
  type ReplicaSet,
  replicaSetSchema,
  type WorkloadState,
} from './objects.js';
import { type Kind, KINDS, type WorkloadLocation, workloadAt } from './location.js';

/** After the cell has been changed, a refusal is retried for longer, because giving up then costs more. */
export const DOUBT_AFTER_CHANGE_MS = 15_000;

const ARGO_API = 'apis/argoproj.io/v1alpha1';
const APPLY = 'application/apply-patch+yaml';
const APPLY_QUERY = `fieldManager=${FIELD_MANAGER}&force=true`;
const MERGE = 'application/merge-patch+json';

/** Kinds that run pods, and that no key of a target names. */
const OTHER_KINDS = [
  { kind: 'CronJob', api: 'apis/batch/v1' },
  { kind: 'Job', api: 'apis/batch/v1' },
  { kind: 'ReplicaSet', api: 'apis/apps/v1' },
];

/** A workload, with the containers that are ours to change. `json` may hold credentials, and is never quoted. */
export type Seen = WorkloadState & { images: Images; json: unknown };

/** The calls about one Deployment, StatefulSet, DaemonSet or Argo Rollout. */
export class Workload {
  readonly kind: Kind;
  readonly name: string;
  readonly namespace: string;
  /** As RBAC names its kind. */
  readonly resource: string;
  readonly subject: string;
  /**
   * How long a 401 or 403 is retried. An API server that has just started returns them until it has loaded its roles.
   */
  doubtMs = 3000;
  private readonly cluster: Cluster;
  private readonly path: string;

  constructor(
    private readonly location: WorkloadLocation,
    private readonly context: CellContext,
  ) {
    this.cluster = connect(location, context);
    this.namespace = location.namespace ?? this.cluster.namespace;
    ({ kind: this.kind, name: this.name } = workloadAt(location));
    this.resource = `${this.kind.toLowerCase()}s`;
    this.subject = `${this.kind} ${this.namespace}/${this.name}`;
    this.path = `${this.pathOf(this.kind === 'Rollout' ? ARGO_API : 'apis/apps/v1', this.resource)}/${encodeURIComponent(this.name)}`;
  }

  async read(): Promise<Seen> {
    const reply = await this.insist(() => this.cluster.get(this.path));
    // A role that was written for the workload's real kind answers 403 about any other.
    if (reply.status === 403 || reply.status === 404) await this.rejectOtherKind();
    return this.parse(reply);
  }

  /** Returns undefined if the workload does not exist. */
  async find(): Promise<Seen | undefined> {
    const reply = await this.insist(() => this.cluster.get(this.path));
    return reply.status === 404 ? undefined : this.parse(reply);
  }

  /** Throws if someone else has replaced one of these images. */
  requireImages(seen: Seen, images: Images): void {
    const theirs = [...seen.images].find(([name, image]) => images.get(name) !== image)?.[1];
    if (theirs === undefined) return;
    throw new DriverError(`${this.subject} was changed by someone else, and now has the image ${excerpt(theirs)}`);
  }

  /** The Deployment of this name in the same namespace, with the same containers. */
  sibling(deployment: string): Workload {
    return new Workload({ ...this.location, deployment }, this.context);
  }

  /** Creates or changes the workload by server-side apply, which a role can limit to one name. */
  async apply(object: object): Promise<Seen> {
    return this.parse(await this.insist(() => this.cluster.patch(`${this.path}?${APPLY_QUERY}`, object, APPLY)));
  }

  refusalOfApply(object: object): Promise<DriverError | undefined> {
    return this.refusalOfDryRun(() => this.cluster.patch(`${this.path}?${APPLY_QUERY}&dryRun=All`, object, APPLY));
  }

  /** Sends a merge patch. If the patch names a `resourceVersion` that is no longer the latest, the error is worth a retry. */
  async merge(patch: object, part: '' | '/status' = ''): Promise<Seen> {
    const path = `${this.path}${part}?fieldManager=${FIELD_MANAGER}`;
    return this.parse(await this.insist(() => this.cluster.patch(path, patch, MERGE)));
  }

  async delete({ metadata: { uid } }: Seen): Promise<void> {
    const options = { preconditions: { uid }, propagationPolicy: 'Background' };
    const reply = await this.insist(() => this.cluster.delete(this.path, options));
    if (!reply.ok && reply.status !== 404) throw this.refusalOf(reply);
  }

  /**
   * The version keeps a stalled worker from writing over a later change. Status updates move it too, so a conflict with
   * the same generation is only worth another try.
   */
  async setImages(seen: Seen, images: Images): Promise<Seen> {
    const spec = patchOf(seen.spec.template.spec, images);
    const path = `${this.path}?fieldManager=${FIELD_MANAGER}`;
    let { resourceVersion } = seen.metadata;
    const patch = async (): Promise<HttpReply | undefined> => {
      const reply = await this.insist(() => this.cluster.patch(path, { metadata: { resourceVersion }, spec }));
      if (reply.status !== 409) return reply;
      const { metadata } = await this.read();
      ({ resourceVersion } = metadata);
      return metadata.generation === seen.metadata.generation ? undefined : reply;
    };
    return this.parse(await pollUntil(patch, this.context));
  }

  /** The API server's refusal of this patch, if it refuses. Admission and validation run, and nothing is stored. */
  refusalOfPatch(patch: object): Promise<DriverError | undefined> {
    return this.refusalOfDryRun(() => this.cluster.patch(`${this.path}?dryRun=All`, patch));
  }

  private async refusalOfDryRun(call: () => Promise<HttpReply>): Promise<DriverError | undefined> {
    const reply = await this.insist(call);
    const error = [400, 403, 422].includes(reply.status) ? this.refusalOf(reply) : undefined;
    // A webhook with side effects refuses every dry run, which says nothing about the patch.
    return error?.message.includes('does not support dry run') ? undefined : error;
  }

  /** Deletes a pod, unless the pod has changed since it was listed, because it may have become ready. */
  async deletePod({ metadata: { name, uid, resourceVersion } }: Pod): Promise<void> {
    const path = `${this.pathOf('api/v1', 'pods')}/${encodeURIComponent(name)}`;
    const reply = await this.cluster.delete(path, { preconditions: { uid, resourceVersion } });
    if (reply.ok) this.context.log(`deleted pod ${name}, which was not ready and held up ${this.subject}`);
    else if (reply.status !== 404 && reply.status !== 409) throw this.refusalOf(reply);
  }

  /** Undefined when the server does not say. */
  mayPatch(): Promise<boolean | undefined> {
    return this.allows('patch');
  }

  allows(verb: string, subresource = ''): Promise<boolean | undefined> {
    const group = this.kind === 'Rollout' ? 'argoproj.io' : 'apps';
    return this.may({ verb, group, resource: this.resource, name: this.name, ...(subresource && { subresource }) });
  }

  private get hasReplicaSets(): boolean {
    return this.kind === 'Deployment' || this.kind === 'Rollout';
  }

  mayDeletePod(name: string): Promise<boolean | undefined> {
    return this.may({ verb: 'delete', group: '', resource: 'pods', name });
  }

  private may(attributes: Record<string, string>): Promise<boolean | undefined> {
    return mayDo(this.cluster, { ...attributes, namespace: this.namespace });
  }

  /** Undefined when they may not be listed, or its kind has none. */
  async replicaSets(seen: Seen): Promise<ReplicaSet[] | undefined> {
    if (!this.hasReplicaSets) return undefined;
    const all = await this.list(this.pathOf('apis/apps/v1', 'replicasets'), seen, replicaSetSchema);
    return all?.filter(({ metadata }) => metadata.ownerReferences.every(({ name }) => name === this.name));
  }

  /** The live pods, or undefined if they may not be listed. Another workload's pods may match the selector too. */
  async pods(seen: Seen): Promise<Pod[] | undefined> {
    const all = await this.list(this.pathOf('api/v1', 'pods'), seen, podSchema);
    const isOurs = ({ kind, name }: { kind: string; name: string }): boolean =>
      this.hasReplicaSets ? name.replace(/-[^-]+$/, '') === this.name : kind === this.kind && name === this.name;
    return all?.filter(
      ({ metadata, status }) =>
        metadata.ownerReferences.every(isOurs) && !metadata.deletionTimestamp && status.phase !== 'Failed',
    );
  }

  private async list<Item>(path: string, seen: Seen, item: z.ZodType<Item>): Promise<Item[] | undefined> {
    const reply = await this.cluster.get(`${path}?labelSelector=${encodeURIComponent(selectorOf(seen))}`);
    const error = reply.ok || reply.status === 501 ? undefined : this.refusalOf(reply);
    if (error?.retry) throw error;
    return z.object({ items: z.array(item) }).safeParse(jsonOf(reply)).data?.items;
  }

  private async insist(call: () => Promise<HttpReply>): Promise<HttpReply> {
    let since: number | undefined;
    const { signal, log } = this.context;
    for (let pauseMs = 100; ; pauseMs *= 1.5) {
      const reply = await call();
      since ??= Date.now();
      if ((reply.status !== 401 && reply.status !== 403) || Date.now() - since >= this.doubtMs) return reply;
      log(`${this.refusalOf(reply).message}; asking again`);
      await pause(Math.min(pauseMs, 1000), signal);
    }
  }

  /** Throws if the name belongs to an object of another kind. */
  private async rejectOtherKind(): Promise<void> {
    const keyed = Object.entries(KINDS).map(([key, kind]) => ({
      kind,
      api: 'apis/apps/v1',
      fix: `set \`${key}: ${this.name}\` instead`,
    }));
    const argo = { kind: 'Rollout', api: ARGO_API, fix: `use a \`kubernetes\` target with \`rollout: ${this.name}\`` };
    const others = OTHER_KINDS.map((each) => ({ ...each, fix: 'deploy it with a `command` target' }));
    for (const { kind, api, fix } of [...keyed, argo, ...others].filter(({ kind }) => kind !== this.kind)) {
      const path = `${this.pathOf(api, `${kind.toLowerCase()}s`)}/${encodeURIComponent(this.name)}`;
      const reply = await this.cluster.get(path).catch(unseen);
      if (reply?.ok && valueAt(jsonOf(reply), 'kind') === kind) {
        throw new DriverError(`${this.namespace}/${this.name} is a ${kind}, not a ${this.kind}; ${fix}`);
      }
    }
  }

  private parse(reply: HttpReply): Seen {
    const { subject } = this;
    if (reply.status === 404) {
      const keys =
        this.kind === 'Rollout' ? '`rollout`' : 'which of `deployment`, `statefulSet` and `daemonSet` names it';
      throw new DriverError(
        `${subject} does not exist; check \`context\`, \`namespace\`, and ${keys}, or create it first`,
      );
    }
    if (reply.status === 409) throw new DriverError(`${subject} changed while it was being written`, { retry: true });
    if (!reply.ok) throw this.refusalOf(reply);
    // The reply is not quoted: a pod's environment may hold credentials.
    const json = jsonOf(reply);
    const data = parseWorkload(this.kind, json);
    if (!data) throw new DriverError(`the reply about ${subject} is not a ${this.kind}`, { retry: true });
    if (data.spec.workloadRef) {
      throw new DriverError(
        `${subject} takes its pods from a \`workloadRef\`; give it its own \`template\`, or use a \`command\` target`,
      );
    }
    return { ...data, json, images: chosenImages(subject, data.spec.template.spec, this.location.container) };
  }

  private refusalOf(reply: HttpReply): DriverError {
    return refusalBy(this.subject, reply);
  }

  private pathOf(api: string, resource: string): string {
    return `/${api}/namespaces/${encodeURIComponent(this.namespace)}/${resource}`;
  }
}

/** Whether the worker has a permission. Undefined when the server does not say. */
export async function mayDo(
  cluster: Cluster,
  resourceAttributes: Record<string, string>,
): Promise<boolean | undefined> {
  const reply = await cluster.post('/apis/authorization.k8s.io/v1/selfsubjectaccessreviews', {
    apiVersion: 'authorization.k8s.io/v1',
    kind: 'SelfSubjectAccessReview',
    spec: { resourceAttributes },
  });
  const status = z.object({ allowed: z.boolean(), evaluationError: z.string().optional() });
  const { data } = status.safeParse(valueAt(jsonOf(reply), 'status'));
  return data?.evaluationError && !data.allowed ? undefined : data?.allowed;
}

/** The API server's refusal of a call about this object. */
export function refusalBy(subject: string, reply: HttpReply): DriverError {
  const message = valueAt(jsonOf(reply), 'message');
  const text = withoutObjects(typeof message === 'string' ? message : reply.text);
  return refusal(`the API server of ${subject}`, { ...reply, text });
}

/** Swallows the error of an optional call. */
export function unseen(error: unknown): undefined {
  if (!(error instanceof DriverError)) throw error;
  return undefined;
}

function selectorOf({ spec: { selector } }: WorkloadState): string {
  const expressions = selector.matchExpressions.map(({ key, operator, values }) => {
    if (operator === 'Exists') return key;
    return operator === 'DoesNotExist' ? `!${key}` : `${key} ${operator.toLowerCase()} (${values.join()})`;
  });
  return [...Object.entries(selector.matchLabels).map((pair) => pair.join('=')), ...expressions].join();
}
