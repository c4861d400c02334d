import * as z from 'zod';
import type { Kind } from './location.js';

// The parts of the API's objects that are read. The API leaves out whatever is zero or empty.

export const counter = z.number().default(0);
export const word = z.string().default('');
const words = z
  .record(z.string(), z.string())
  .nullish()
  .transform((map) => map ?? {});

export function list<Item>(item: z.ZodType<Item>): z.ZodPipe<z.ZodOptional<z.ZodType>, z.ZodType<Item[]>> {
  return z
    .array(item)
    .nullish()
    .transform((items) => items ?? []);
}

const metadata = z.object({
  name: word,
  uid: word,
  resourceVersion: word,
  labels: words,
  annotations: words,
  creationTimestamp: z.string().nullish(),
  deletionTimestamp: z.string().nullish(),
  ownerReferences: list(z.object({ kind: word, name: word, controller: z.boolean().optional() })),
});

const containers = list(z.object({ name: z.string(), image: word }));
export const podSpec = z.object({ containers, initContainers: containers });
const conditions = list(
  z.object({ type: z.string(), status: word, reason: word, message: word, lastUpdateTime: z.string().nullish() }),
);
const share = z.union([z.number(), z.string()]);

/** A Deployment, StatefulSet or DaemonSet. What one kind lacks has its default. */
const workloadSchema = z.object({
  metadata: metadata.extend({
    uid: z.string(),
    generation: z.number(),
    resourceVersion: z.string(),
    managedFields: list(z.object({ manager: word, time: z.string().nullish(), fieldsV1: z.unknown().optional() })),
  }),
  spec: z.object({
    replicas: z.number().default(1),
    paused: z.boolean().default(false),
    minReadySeconds: counter,
    strategy: z
      .object({
        type: word,
        rollingUpdate: z.object({ maxSurge: share.default('25%'), maxUnavailable: share.default('25%') }).prefault({}),
      })
      .prefault({}),
    updateStrategy: z
      .object({
        type: word,
        rollingUpdate: z
          .object({ maxSurge: share.default(0), maxUnavailable: share.default(1), partition: counter })
          .prefault({}),
      })
      .prefault({}),
    ordinals: z.object({ start: counter }).prefault({}),
    selector: z
      .object({
        matchLabels: words,
        matchExpressions: list(z.object({ key: word, operator: word, values: list(z.string()) })),
      })
      .prefault({}),
    // An Argo Rollout with a `workloadRef` has no template.
    workloadRef: z.object({ name: word }).optional(),
    template: z.object({ spec: podSpec.prefault({}) }).prefault({}),
  }),
  status: z
    .object({
      // An Argo Rollout gives it as a string.
      observedGeneration: z.coerce.number().default(0),
      replicas: counter,
      updatedReplicas: counter,
      availableReplicas: counter,
      currentRevision: word,
      updateRevision: word,
      desiredNumberScheduled: counter,
      currentNumberScheduled: counter,
      updatedNumberScheduled: counter,
      numberAvailable: counter,
      conditions,
    })
    .prefault({}),
});

export const replicaSetSchema = z.object({
  metadata,
  spec: z.object({ replicas: counter, template: z.object({ spec: podSpec }) }),
  status: z.object({ readyReplicas: counter, availableReplicas: counter }).prefault({}),
});

const containerState = z
  .object({
    waiting: z.object({ reason: word, message: word }).optional(),
    running: z.object({ startedAt: z.string().nullish() }).optional(),
    terminated: z.object({ reason: word, exitCode: counter, finishedAt: z.string().nullish() }).optional(),
  })
  .prefault({});
const containerStatus = z.object({
  name: word,
  imageID: word,
  restartCount: counter,
  state: containerState,
  lastState: containerState,
});

export const podSchema = z.object({
  metadata,
  spec: podSpec,
  status: z
    .object({
      phase: word,
      conditions,
      containerStatuses: list(containerStatus),
      initContainerStatuses: list(containerStatus),
    })
    .prefault({}),
});

const anyKeys = z.looseObject({}).optional();
const wholeContainers = z.array(z.looseObject({ name: z.string() })).optional();

/** A workload's spec with every key, for a write that replaces or copies a part of it. */
export const wholeSpecSchema = z.looseObject({
  selector: z.looseObject({ matchLabels: anyKeys }).prefault({}),
  template: z.looseObject({
    metadata: z.looseObject({ labels: anyKeys }).prefault({}),
    spec: z.looseObject({ containers: wholeContainers, initContainers: wholeContainers }),
  }),
});

export type WorkloadState = z.output<typeof workloadSchema> & { kind: Kind };
export type ReplicaSet = z.output<typeof replicaSetSchema>;
export type Pod = z.output<typeof podSchema>;
export type PodSpec = z.output<typeof podSpec>;
export type ContainerStatus = z.output<typeof containerStatus>;

/** A DaemonSet counts nodes, and those counts are given here as replicas. */
export function parseWorkload(kind: Kind, json: unknown): WorkloadState | undefined {
  const { data } = workloadSchema.safeParse(json);
  if (!data || (data.spec.template.spec.containers.length === 0 && !data.spec.workloadRef)) return undefined;
  if (kind !== 'DaemonSet') return { ...data, kind };
  const { spec, status } = data;
  const counts = {
    replicas: status.currentNumberScheduled,
    updatedReplicas: status.updatedNumberScheduled,
    availableReplicas: status.numberAvailable,
  };
  // Until its controller has seen it, nothing says how many nodes it wants.
  const replicas = status.observedGeneration === 0 ? 1 : status.desiredNumberScheduled;
  return { ...data, kind, spec: { ...spec, replicas }, status: { ...status, ...counts } };
}

export function conditionOf<Condition extends { type: string }>(
  { status }: { status: { conditions: Condition[] } },
  type: string,
): Condition | undefined {
  return status.conditions.find((each) => each.type === type);
}
