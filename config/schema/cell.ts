import * as z from 'zod';
import { number } from '../../drivers/common/fields.js';
import * as field from './fields.js';

const literals = z.record(z.string(), field.literal);

export const cellKeys = z.strictObject({
  id: field.identifier.describe(
    "The cell's name, unique in the registry. It starts with a letter or digit, and may also contain inner spaces and . _ - : @ / + ( ) %",
  ),
  stage: field.literal
    .optional()
    .describe("The cell's environment, such as staging or prod. Selectors can match on it."),
  region: field.literal.optional().describe("The cell's region. Selectors, `spread` and AWS calls use it."),
  timezone: field.timezone
    .optional()
    .describe("The cell's IANA time zone. Windows and blackouts with `timezone: cell` use it."),
  weight: number
    .refine((weight) => weight >= 0 && weight <= 1e15, 'must be from 0 to 1e15')
    .default(1)
    .describe("The cell's share of traffic, relative to the other cells. Lighter cells deploy first."),
  labels: literals.default({}).describe('Names and values that selectors can match on.'),
  vars: literals.default({}).describe('Values that templates can read as `cell.vars.NAME`.'),
  aws: z
    .strictObject({
      roleArn: field.literal.describe('The IAM role to assume. By default the worker uses its own credentials.'),
      externalId: field.literal.describe("The external id that the role's trust policy asks for."),
      region: field.literal.describe("The AWS region, if it differs from the cell's `region`."),
    })
    .partial()
    .optional()
    .describe('The role and region for AWS calls about this cell.'),
});
