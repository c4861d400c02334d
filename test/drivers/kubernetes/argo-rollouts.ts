// An API server that holds one Rollout, with its controller. Paths in comments are those of argoproj/argo-rollouts.
// No clock runs here: the controller does some of its work after each read of the Rollout.
import { createHash } from 'node:crypto';
import { serve } from '../../support/server.js';
import { crashing, waiting } from './kubelet.js';

const PATH = '/apis/argoproj.io/v1alpha1/namespaces/shop/rollouts/catalog';
const HASH = 'rollouts-pod-template-hash';
const TROUBLES = { 'app:crashing': crashing(3), 'app:stuck': waiting('ContainerCreating') };

const STEPS = [{ setWeight: 25 }, { pause: {} }, { setWeight: 50 }, { pause: {} }];

export function rolloutManifest(canary = {}, spec = {}) {
  const labels = { app: 'catalog' };
  const containers = [{ name: 'app', image: 'app:1', env: [{ name: 'GREETING', value: 'Grüße' }] }];
  return {
    apiVersion: 'argoproj.io/v1alpha1',
    kind: 'Rollout',
    metadata: { name: 'catalog' },
    spec: {
      replicas: 4,
      selector: { matchLabels: labels },
      template: { metadata: { labels }, spec: { containers } },
      strategy: { canary: { steps: STEPS, ...canary } },
      ...spec,
    },
  };
}

const hashOf = (template) => createHash('sha256').update(JSON.stringify(template)).digest('hex').slice(0, 10);
const imageOf = ({ template }) => template.spec.containers[0].image;
const refuse = (status, message) => ({ status, json: { kind: 'Status', message } });

/** RFC 7386: null removes a key, and a list is replaced whole. */
function merged(target, patch) {
  if (patch === null || typeof patch !== 'object' || Array.isArray(patch)) return patch;
  const entries = Object.entries(patch).map(([key, value]) => [key, merged(target?.[key], value)]);
  return Object.fromEntries(
    Object.entries({ ...target, ...Object.fromEntries(entries) }).filter(([, value]) => value !== null),
  );
}

export class StrictRollout {
  /** The ReplicaSets, by hash. */
  sets = new Map();
  /** Paths on which the worker lacks `patch`: '' and '/status'. */
  denied = new Set();

  constructor(public object) {
    Object.assign(object.metadata, { uid: 'uid', generation: 1, resourceVersion: '1' });
    const hash = hashOf(object.spec.template);
    object.status = { stableRS: hash };
    this.settle();
  }

  settle(rounds = 20) {
    for (let round = 0; round < rounds; round += 1) this.reconcile();
  }

  /** The share of requests that the pods of this image answer. */
  shareOf(image) {
    const sets = [...this.sets];
    const { stableRS, currentPodHash, canary } = this.object.status;
    const weight = canary.weights?.canary.weight;
    const routed = (hash) => (hash === stableRS ? 100 - weight : hash === currentPodHash ? weight : 0);
    const amounts = sets.map(([hash, set]) => (weight === undefined ? set.available : routed(hash)));
    const sum = (wanted) => amounts.reduce((total, amount, at) => total + (wanted(sets[at][1]) ? amount : 0), 0);
    return sum((set) => imageOf(set) === image) / sum(() => true);
  }

  /** With the status subresource, each path changes only its own part, and only the spec counts as a generation. */
  patch(part, patch) {
    const { metadata, spec } = this.object;
    const { resourceVersion = metadata.resourceVersion } = patch.metadata ?? {};
    if (resourceVersion !== metadata.resourceVersion) return refuse(409, 'the object has been modified');
    const next = merged(this.object, patch);
    this.object =
      part === '/status' ? { ...this.object, status: next.status } : { ...next, status: this.object.status };
    if (JSON.stringify(spec) !== JSON.stringify(this.object.spec)) this.object.metadata.generation += 1;
    this.object.metadata.resourceVersion = String(Number(metadata.resourceVersion) + 1);
    return { json: structuredClone(this.object) };
  }

  reconcile() {
    const { metadata, spec, status } = this.object;
    if (!spec.strategy.canary || !spec.template) return;
    const before = JSON.stringify(status);
    const hash = hashOf(spec.template);
    if (!this.sets.has(hash)) this.sets.set(hash, { template: spec.template, replicas: 0, available: 0 });
    if (hash === status.currentPodHash) this.advance(this.scale());
    else {
      // rollout/sync.go, resetRolloutStatus; rollout/canary.go: only a return to the stable template skips the steps.
      const currentStepIndex = hash === status.stableRS ? spec.strategy.canary.steps.length : 0;
      Object.assign(status, { currentPodHash: hash, currentStepIndex, canary: status.canary ?? {} });
      for (const key of ['pauseConditions', 'controllerPause', 'abort', 'promoteFull']) status[key] = undefined;
    }
    Object.assign(status, this.phase(), { observedGeneration: String(metadata.generation) });
    if (JSON.stringify(status) !== before) metadata.resourceVersion = String(Number(metadata.resourceVersion) + 1);
  }

  /** utils/replicaset/canary.go. Pods are added before others go, and a router's weight follows the pods. */
  scale() {
    const { spec, status } = this.object;
    const { steps, trafficRouting } = spec.strategy.canary;
    const isWhole =
      status.stableRS === status.currentPodHash || status.promoteFull || status.currentStepIndex >= steps.length;
    const asked = steps.slice(0, status.currentStepIndex + 1).findLast((step) => step.setWeight)?.setWeight ?? 0;
    const weight = status.abort && status.stableRS !== status.currentPodHash ? 0 : isWhole ? 100 : asked;
    const newer = Math.ceil((spec.replicas * weight) / 100);
    const older = trafficRouting ? spec.replicas : spec.replicas - newer;
    const wanted = (hash) => (hash === status.currentPodHash ? newer : hash === status.stableRS ? older : 0);
    const lacking = [...this.sets].filter(([hash, set]) => set.available < wanted(hash));
    for (const [hash, set] of lacking.length > 0 ? lacking : this.sets) {
      const isRunning = set.replicas >= wanted(hash) && !TROUBLES[imageOf(set)];
      Object.assign(set, { replicas: wanted(hash), available: isRunning ? wanted(hash) : set.available });
    }
    if (lacking.length > 0) return false;
    if (trafficRouting)
      status.canary.weights = { canary: { weight: status.stableRS === status.currentPodHash ? 0 : weight } };
    return true;
  }

  /** rollout/canary.go, syncRolloutStatusCanary and reconcileCanaryPause. */
  advance(isScaled) {
    const { spec, status } = this.object;
    const { steps } = spec.strategy.canary;
    if (status.promoteFull)
      Object.assign(status, { currentStepIndex: steps.length, pauseConditions: undefined, abort: false });
    const step = steps[status.currentStepIndex];
    if (status.abort) {
      const currentStepIndex = status.stableRS === status.currentPodHash ? steps.length : 0;
      Object.assign(status, { currentStepIndex, pauseConditions: undefined, controllerPause: false });
    } else if (!step) {
      if (isScaled) Object.assign(status, { stableRS: status.currentPodHash, promoteFull: false });
    } else if (step.pause && !status.controllerPause) {
      Object.assign(status, { controllerPause: true, pauseConditions: [{ reason: 'CanaryPauseStep' }] });
    } else if (step.pause ? !status.pauseConditions || step.pause.duration : isScaled) {
      Object.assign(status, {
        currentStepIndex: status.currentStepIndex + 1,
        controllerPause: false,
        pauseConditions: undefined,
      });
    }
  }

  /** utils/rollout/rolloututil.go, CalculateRolloutPhase. */
  phase() {
    const { spec, status } = this.object;
    if (status.abort) return { phase: 'Degraded', message: 'RolloutAborted: Rollout aborted update' };
    if (status.pauseConditions) return { phase: 'Paused', message: 'CanaryPauseStep' };
    const isDone =
      status.stableRS === status.currentPodHash && this.sets.get(status.stableRS).available >= spec.replicas;
    return isDone
      ? { phase: 'Healthy', message: '' }
      : { phase: 'Progressing', message: 'more replicas need to be updated' };
  }

  replicaSets() {
    return [...this.sets].map(([hash, { template, replicas, available }]) => ({
      metadata: {
        name: `catalog-${hash}`,
        labels: { [HASH]: hash },
        ownerReferences: [{ kind: 'Rollout', name: 'catalog' }],
      },
      spec: { replicas, template },
      status: { readyReplicas: available, availableReplicas: available },
    }));
  }

  pods() {
    return this.replicaSets().flatMap(({ metadata: { name, labels }, spec, status }) =>
      Array.from({ length: spec.replicas }, (_, index) => ({
        metadata: { name: `${name}-${index}`, labels, ownerReferences: [{ kind: 'ReplicaSet', name }] },
        spec: spec.template.spec,
        status: {
          conditions: [{ type: 'Ready', status: index < status.readyReplicas ? 'True' : 'False' }],
          containerStatuses: [{ name: 'app', ...TROUBLES[imageOf(spec)] }],
        },
      })),
    );
  }

  answer({ method, path, headers, body }) {
    if (path.endsWith('/selfsubjectaccessreviews')) {
      const { subresource } = JSON.parse(body).spec.resourceAttributes;
      return { json: { status: { allowed: !this.denied.has(subresource ? `/${subresource}` : '') } } };
    }
    if (path === '/apis/apps/v1/namespaces/shop/replicasets') return { json: { items: this.replicaSets() } };
    if (path === '/api/v1/namespaces/shop/pods') return { json: { items: this.pods() } };
    if (method === 'GET' && path === PATH) {
      const json = structuredClone(this.object);
      this.settle(5);
      return { json };
    }
    const part = path.replace(PATH, '');
    if (method !== 'PATCH' || !['', '/status'].includes(part)) return refuse(404, 'not found');
    if (this.denied.has(part)) return refuse(403, 'cannot patch resource "rollouts"');
    // A custom resource takes no strategic merge patch.
    if (headers['content-type'] !== 'application/merge-patch+json') return refuse(415, 'unknown format');
    return this.patch(part, JSON.parse(body));
  }

  serve() {
    return serve((request) => this.instead?.(request) ?? this.answer(request));
  }
}
