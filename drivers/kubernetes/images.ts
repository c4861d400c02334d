import * as z from 'zod';
import { listOf } from '../../core/common/text.js';
import { DriverError } from '../../io/error.js';
import { repositoryOf } from '../common/repository.js';
import type { Change, Installed } from '../common/target.js';
import { valueAt } from '../common/value-path.js';
import { type PodSpec, wholeSpecSchema, type WorkloadState } from './objects.js';

/** The name under which the API server records the fields that a deploy has set. */
export const FIELD_MANAGER = 'bakewave';
const KINDS = ['containers', 'initContainers'] as const;

/** The image of each container that is ours to change, by its name. */
export type Images = Map<string, string>;

export function containersOf(spec: PodSpec): PodSpec['containers'] {
  return KINDS.flatMap((kind) => spec[kind]);
}

/** The containers that the target's `container` names, in its order. */
export function chosenImages(subject: string, spec: PodSpec, wanted: string | string[] | undefined): Images {
  const names = wanted === undefined ? spec.containers.map(({ name }) => name) : [wanted].flat();
  const images = imagesIn(spec, names);
  const missing = names.find((name) => !images.has(name));
  if (wanted === undefined ? names.length === 1 : missing === undefined) return images;
  const trouble = missing === undefined ? 'has several containers' : `has no container "${missing}"`;
  const known = listOf(containersOf(spec).map(({ name }) => name));
  throw new DriverError(`${subject} ${trouble}; set \`container\` to one of: ${known}`);
}

export function imagesIn(spec: PodSpec, names: Iterable<string>): Images {
  const all = new Map(containersOf(spec).map(({ name, image }) => [name, image]));
  return new Map([...names].flatMap((name) => (all.has(name) ? [[name, all.get(name) ?? '']] : [])));
}

/** The images of the containers that are not ours to change. */
export function othersIn(spec: PodSpec, ours: Images): Images {
  return new Map(containersOf(spec).flatMap(({ name, image }) => (ours.has(name) ? [] : [[name, image]])));
}

/** Whether each of `some` is as in `all`. */
export function agree(some: Images, all: Images): boolean {
  return [...some].every(([name, image]) => all.get(name) === image);
}

/** The first container's image names the build. Where the others differ from it, a rollback needs them all. */
export function buildOf(images: Images): Pick<Installed, 'value' | 'exact'> {
  const [value = '', ...others] = new Set(images.values());
  return others.length === 0 ? { value } : { value, exact: JSON.stringify([...images]) };
}

/** The image that someone else has given one of these containers, since a deploy last set the others. */
export function imageSetByHand(workload: WorkloadState, images: Images): string | undefined {
  const writes = [...images].flatMap(([name, image]) =>
    writersOf(workload, new Map([[name, image]])).map(({ manager, time }) => ({
      image,
      manager,
      at: Date.parse(time ?? ''),
    })),
  );
  const ours = writes.find(({ manager }) => manager === FIELD_MANAGER);
  return (
    ours &&
    writes.find(({ image, manager, at }) => manager !== FIELD_MANAGER && image !== ours.image && at >= ours.at)?.image
  );
}

export function imagesAfter(now: Images, { value, exact }: Pick<Change, 'value' | 'exact'>): Images {
  const recorded = new Map(z.array(z.tuple([z.string(), z.string()])).parse(JSON.parse(exact ?? '[]')));
  return new Map([...now.keys()].map((name) => [name, recorded.get(name) ?? value]));
}

/** Whether a value from a chart or a manifest is this image, or the part of it that such a value usually sets. */
export function namesImage(value: string, image: string): boolean {
  const [named = '', digest] = image.split('@');
  const tag = /:([^:/]*)$/.exec(named)?.[1];
  const parts = [image, named, tag, digest, digest?.replace(/^\w+:/, ''), digest && tag && `${tag}@${digest}`];
  return parts.includes(value) || (/[:@]/.test(value) && image.endsWith(`/${value}`));
}

/**
 * Returns a message if the value is only the tag of an image that also has a digest. It follows the workload's name.
 */
export function pinnedBeside(value: string, images: Images): string | undefined {
  const pinned = [...images.values()].find(
    (image) => image.includes('@') && namesImage(value, image.replace(/@.*/, '')),
  );
  return (
    pinned && `has the image ${pinned}, whose digest decides what runs whatever its tag; point \`value\` at the digest`
  );
}

/** A strategic merge puts containers in the order of the patch, and init containers run in theirs. */
export function patchOf(spec: PodSpec, images: Images): object {
  const lists = KINDS.map((kind) => {
    const ours = spec[kind].filter(({ name }) => images.has(name));
    return [kind, ours.map(({ name }) => ({ name, image: images.get(name) }))] as const;
  });
  return { template: { spec: Object.fromEntries(lists.filter(([, list]) => list.length > 0)) } };
}

/** The whole spec of a workload's JSON, with these images. */
export function specWith(json: unknown, images: Images): z.output<typeof wholeSpecSchema> {
  const spec = wholeSpecSchema.parse(valueAt(json, 'spec'));
  for (const container of KINDS.flatMap((kind) => spec.template.spec[kind] ?? [])) {
    container.image = images.get(container.name) ?? container.image;
  }
  return spec;
}

/** Who last set one of these images and when, by the API server's own record. */
export function writersOf({ metadata }: WorkloadState, images: Images): WorkloadState['metadata']['managedFields'] {
  const owns = (fields: unknown, kind: string, name: string): boolean =>
    valueAt(fields, `f:spec.f:template.f:spec.f:${kind}.k:${JSON.stringify({ name })}.f:image`) !== undefined;
  return metadata.managedFields.filter(({ fieldsV1 }) =>
    [...images.keys()].some((name) => KINDS.some((kind) => owns(fieldsV1, kind, name))),
  );
}

/** A warning for each other container that runs an image of the same repository, such as an init container. */
export function leftBehind(spec: PodSpec, images: Images): string[] {
  const ours = new Set([...images.values()].map(repositoryOf));
  return containersOf(spec)
    .filter(({ name, image }) => !images.has(name) && ours.has(repositoryOf(image)))
    .map(({ name, image }) => {
      const kind = spec.initContainers.some((each) => each.name === name) ? 'init container' : 'container';
      const fix = `to update it too, set \`container: [${[...images.keys(), name].join(', ')}]\``;
      return `has the ${kind} "${name}", which stays on ${image}; ${fix}`;
    });
}
