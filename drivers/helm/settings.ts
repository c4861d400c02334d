import * as z from 'zod';
import { flag, name, url } from '../fields.js';
import { valuePath } from '../http/value-path.js';
import { clusterKeys } from '../kubernetes/place.js';

export const schema = z.strictObject({
  release: name.describe("The release's name. It must be installed already."),
  chart: name.describe(
    "A folder or archive, from the pipeline file's folder; an oci:// address; or a chart's name in `repository`.",
  ),
  repository: url.optional().describe('The address of the chart repository that has `chart`.'),
  version: name
    .optional()
    .describe("The chart's version, or '*' for the newest or the folder's. By default the one that the release has."),
  plainHttp: flag.default(false).describe('Reach an oci:// registry without TLS.'),
  value: valuePath.describe('The value that names the build, such as image.tag.'),
  ...clusterKeys,
});

export type Settings = z.output<typeof schema>;
