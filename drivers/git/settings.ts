import { posix } from 'node:path';
import * as z from 'zod';
import { name, text } from '../fields.js';
import { valuePath } from '../http/value-path.js';
import { placeSchema } from '../kubernetes/place.js';

/** A name, then an address in angle brackets. */
export const AUTHOR = /^([^<>\n]*[^<>\s])\s*<([^<>\s]+)>$/;

export const schema = z
  .strictObject({
    repository: name.describe("An https:// or SSH address, or a path from the pipeline file's folder."),
    branch: name.default('main').describe('The branch that the cell follows.'),
    file: name
      .refine((file) => !/^(\/|\.\.(\/|$))/.test(posix.normalize(file)), "must be a path from the repository's root")
      .describe("A YAML or JSON file, from the repository's root."),
    value: valuePath.describe('Where the file holds the build, such as image.tag or images[name=shop].newTag.'),
    document: z
      .record(z.string(), text)
      .optional()
      .describe(
        "Picks one of a file's several documents by its values, as in { kind: Deployment, metadata.name: shop }.",
      ),
    workload: placeSchema
      .optional()
      .describe('The Kubernetes workload that shows the build serving. Without it, a check needs a `version`.'),
    token: name
      .optional()
      .describe("For an https:// repository, as ${{ secrets.NAME }}. By default git's own sign-in."),
    username: name.optional().describe('Sent with `token`. `x-access-token` by default, which GitHub and GitLab take.'),
    author: name
      .refine((author) => author.includes('${{') || AUTHOR.test(author), 'must be written as Name <address>')
      .default('bakewave <bakewave@localhost>')
      .describe('Who the commits are by, as Name <address>.'),
  })
  .refine(({ token, repository }) => token === undefined || /^(https?:\/\/|\$\{\{)/i.test(repository), {
    path: ['token'],
    error: "is only for an https:// repository; over SSH the worker's key signs in, so remove it",
  });

export type Settings = z.output<typeof schema>;
