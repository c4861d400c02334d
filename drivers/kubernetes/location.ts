import * as z from 'zod';
import { name } from '../common/fields.js';

/** The kinds of workload, by the key that names one in a pipeline. */
export const KINDS = { deployment: 'Deployment', statefulSet: 'StatefulSet', daemonSet: 'DaemonSet' } as const;
const KEYS = Object.keys(KINDS) as (keyof typeof KINDS)[];

export type Kind = (typeof KINDS)[keyof typeof KINDS] | 'Rollout';

export const clusterKeys = {
  namespace: name.optional().describe("The namespace. By default it is the context's namespace, or else `default`."),
  context: name.optional().describe("The kubeconfig's context for this cell. By default it is the current context."),
  kubeconfig: name
    .optional()
    .describe(
      "A kubeconfig file. By default the worker uses $KUBECONFIG, then ~/.kube/config, and then its pod's service account.",
    ),
};

const kindKeys = {
  deployment: name.optional().describe("The Deployment's name."),
  statefulSet: name.optional().describe("The StatefulSet's name. Set it instead of `deployment`."),
  daemonSet: name.optional().describe("The DaemonSet's name. Set it instead of `deployment`."),
};
const rollout = name
  .optional()
  .describe('The name of an Argo Rollout with the canary strategy. Set it instead of `deployment`.');
const container = z
  .union([name, z.array(name).min(1, 'must name a container')], {
    error: "must be a container's name, or a list of them",
  })
  .optional()
  .describe(
    'The container that runs the build, or a list of containers, which may include init containers. It is needed when the pod has several containers.',
  );

/** Where one workload is, and which of its containers run the build. */
export const locationSchema = z.strictObject({ ...kindKeys, container, ...clusterKeys }).superRefine(requireOneKind);

/** Only the `kubernetes` target can steer an Argo Rollout. */
export const targetSchema = z
  .strictObject({ ...kindKeys, rollout, container, ...clusterKeys })
  .superRefine(requireOneKind);

function requireOneKind(
  location: Partial<Record<keyof typeof KINDS | 'rollout', string>>,
  context: z.RefinementCtx,
): void {
  const [first, second] = [...KEYS, 'rollout' as const].filter((key) => location[key] !== undefined);
  if (first === undefined) {
    const message = "is missing; it takes the Deployment's name, or use `statefulSet` or `daemonSet`";
    context.addIssue({ code: 'custom', path: ['deployment'], message });
  } else if (second !== undefined) {
    const message = `cannot stand beside \`${first}\`; keep one of the two`;
    context.addIssue({ code: 'custom', path: [second], message });
  }
}

export type WorkloadLocation = z.output<typeof targetSchema>;

export function workloadAt(location: WorkloadLocation): { kind: Kind; name: string } {
  if (location.rollout !== undefined) return { kind: 'Rollout', name: location.rollout };
  const key = KEYS.find((each) => location[each] !== undefined) ?? 'deployment';
  return { kind: KINDS[key], name: location[key] ?? '' };
}

/** The key that names a workload of this kind, if it is one. */
export function keyOf(kind: unknown): keyof typeof KINDS | undefined {
  return KEYS.find((key) => KINDS[key] === kind);
}
