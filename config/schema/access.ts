import * as z from 'zod';
import { ROLES } from '../../core/access/file.js';
import { name, reject } from '../../drivers/common/fields.js';
import { isLoopback } from '../../io/addresses.js';
import { oneOrMore } from './fields.js';

const plain = name.refine(
  (value) => !value.includes('${{'),
  'a template is not filled in here; write the value itself',
);

const issuerUrl = plain.transform((value, context) => {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (url?.protocol !== 'https:' && !(url?.protocol === 'http:' && isLoopback(url.hostname)))
    return reject(context, 'must start with https://, because anyone on the network could pose as an http:// issuer');
  if (url.username || url.password || url.search || url.hash)
    return reject(context, "must be the `iss` of the issuer's tokens, with no login, query or fragment");
  return value;
});

const variable = name.transform(
  (value, context) =>
    /^\$\{\{\s*(?:secrets|env)\.(\w+)\s*\}\}$/.exec(value)?.[1] ??
    reject(context, 'must not be written in the file; name a variable, as in "${{ secrets.SSO_SECRET }}"'),
);

export const issuer = z.strictObject({
  name: plain.describe('What `grants` and `people` call this issuer.'),
  url: issuerUrl.describe("The issuer's address, exactly as its tokens give it in `iss`."),
  audience: plain.describe('The `aud` that a token must have.'),
  clientId: plain.optional().describe('The client that people sign in with. An issuer of CI tokens has none.'),
  clientSecret: variable.optional().describe("The client's secret, as `${{ secrets.NAME }}`, if the issuer wants one."),
  scopes: oneOrMore(plain).optional().describe('The scopes to ask for at sign-in.'),
  nameClaim: plain.default('sub').describe("The claim that holds a person's name, such as `email` or `actor`."),
  groupsClaim: plain.optional().describe("The claim that lists a person's groups."),
});

export const grant = z.strictObject({
  role: z.enum(ROLES).describe('Each role includes the ones before it.'),
  issuer: plain.describe('The name of the issuer whose tokens this grant is for.'),
  group: plain.optional().describe('Only members of this group.'),
  person: plain.optional().describe('Only the person with this name.'),
  claims: z
    .record(z.string(), oneOrMore(plain))
    .default({})
    .describe('Only tokens with all of these claims. Each takes a value or a list, in which `*` stands for any text.'),
  pipelines: oneOrMore(plain).optional().describe('Only these pipelines, where `*` stands for any text.'),
});

const people = z.record(z.string(), z.record(z.string(), oneOrMore(plain)));

export const access = z.strictObject({
  issuers: z.array(z.unknown()).min(1, 'must list at least one issuer').describe('Whose tokens are believed.'),
  people: people
    .default({})
    .describe(
      'Links the names that one person has at different issuers. `temporal` and `groups` apply to signals from the Temporal UI.',
    ),
  grants: z.array(z.unknown()).min(1, 'must list at least one grant').describe('Who has which role.'),
});
