import { suggest } from '../core/common/suggest.js';
import { type Access, type Grant, type Issuer, type KnownPerson, TEMPORAL } from '../core/access/file.js';
import { isSameName } from '../core/access/person.js';
import { refuse } from '../core/common/errors.js';
import { own } from '../core/common/objects.js';
import { plural } from '../core/common/text.js';
import { declareSecrets } from '../io/process/environment.js';
import { readDocument } from './files/read.js';
import { ConfigNode, type Report } from './problems/node.js';
import { parse, parseValidKeys } from './problems/parse.js';
import { formatProblem, formatProblems, type Problem, quote, Unreadable } from './problems/problem.js';
import * as schema from './schema/access.js';

const GROUPS = 'groups';

/** Claims that only a CI system's tokens have. Every repository on that system can get such a token. */
const CI_CLAIM =
  /^(actor(_id)?|repository(_\w+)?|ref(_\w+)?|(job_)?workflow(_\w+)?|event_name|user_login|(project|namespace)_(id|path))$/;
const CI_URL = /actions\.githubusercontent\.com|\/_services\/token/i;

/** The claims that name a job's repository. Each pattern matches the owner's part, which must not contain a `*`. */
const OWNER_IN: Record<string, RegExp> = {
  repository: /^[^*/]+\//,
  workflow_ref: /^[^*/]+\//,
  project_path: /^[^*/]+\//,
  namespace_path: /^[^*/]+(\/|$)/,
  sub: /^(repo|project_path):[^*/]+\//,
  repository_id: /^[^*]+$/,
  repository_owner: /^[^*]+$/,
  repository_owner_id: /^[^*]+$/,
  project_id: /^[^*]+$/,
  namespace_id: /^[^*]+$/,
};

/** An access file. It has `access` exactly when it has no problems. */
export interface LoadedAccess {
  file: string;
  access?: Access;
  problems: Problem[];
  warnings: string[];
}

/** Throws with every problem in the file. */
export async function loadAccess(file: string): Promise<Access> {
  const { access, problems } = await readAccess(file);
  if (!access) refuse(`The access file has ${plural(problems.length, 'problem')}:\n${formatProblems(problems)}`);
  declareSecrets(access.issuers.flatMap(({ clientSecretVariable }) => clientSecretVariable ?? []));
  return access;
}

export async function readAccess(file: string): Promise<LoadedAccess> {
  try {
    const { value, origin, problems } = await readDocument(file);
    const report: Report = { problems: [...problems], warnings: [] };
    const access = assemble(new ConfigNode(value, origin, report));
    if (report.problems.length === 0)
      return { file, access, problems: [], warnings: report.warnings.map(formatProblem) };
    return { file, problems: report.problems.sort((a, b) => (a.line ?? 0) - (b.line ?? 0)), warnings: [] };
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    return { file, problems: error.problems, warnings: [] };
  }
}

function assemble(root: ConfigNode): Access {
  const { people = {} } = parseValidKeys(root, schema.access);
  const nodes = root.at('issuers').items();
  const issuers = readIssuers(nodes);
  // The names are taken as written, so that a mistake in an issuer is not reported again for every grant that names it.
  const names = nodes.map((node) => String(node.at('name').value));
  const grants = root.at('grants').items();
  return {
    issuers,
    people: readPeople(root.at('people'), people, names),
    grants: grants.flatMap((node) => readGrant(node, issuers, names) ?? []),
  };
}

function readIssuers(nodes: ConfigNode[]): Issuer[] {
  const issuers: Issuer[] = [];
  for (const node of nodes) {
    const parsed = parse(node, schema.issuer);
    if (!parsed) continue;
    const { clientSecret, ...issuer } = parsed;
    if ([TEMPORAL, GROUPS].includes(issuer.name))
      node.at('name').refuse(`${quote(issuer.name)} has its own meaning under \`people\`; choose another name`);
    if (issuers.some(({ name }) => name === issuer.name))
      node.at('name').refuse(`duplicate issuer name ${quote(issuer.name)}; rename one`);
    else if (issuers.some(({ url, audience }) => url === issuer.url && audience === issuer.audience))
      node.at('url').refuse('another issuer has this url and audience, so a token would fit both; keep one');
    if (clientSecret !== undefined && issuer.clientId === undefined)
      node.at('clientSecret').refuse('belongs to a client; add clientId, or remove this');
    issuers.push({ ...issuer, clientSecretVariable: clientSecret });
  }
  return issuers;
}

function readPeople(
  node: ConfigNode,
  people: Record<string, Record<string, string[]>>,
  issuers: string[],
): KnownPerson[] {
  const known: KnownPerson[] = [];
  for (const [name, { [GROUPS]: groups = [], ...aliases }] of Object.entries(people)) {
    const twin = known.find((other) => isSameName(other.name, name));
    if (twin) node.at(name).refuse(`is the same name as ${quote(twin.name)}; keep one`);
    for (const [issuer, names] of Object.entries(aliases)) {
      const at = node.at(name).at(issuer);
      if (issuer !== TEMPORAL && !issuers.includes(issuer))
        at.refuse(`unknown issuer ${quote(issuer)}; ${suggest(issuer, [...issuers, TEMPORAL, GROUPS], 'keys here')}`);
      const isTaken = (alias: string): boolean => names.some((each) => isSameName(each, alias));
      const owner = known.find((other) => own(other.aliases, issuer)?.some(isTaken));
      if (owner) at.refuse(`${quote(owner.name)} has this name too; give it to one person`);
    }
    if (groups.length > 0 && !own(aliases, TEMPORAL))
      node.at(name).at(GROUPS).warn('is used only with `temporal`, because at sign-in the token lists the groups');
    known.push({ name, aliases, groups });
  }
  return known;
}

function readGrant(node: ConfigNode, issuers: Issuer[], names: string[]): Grant | undefined {
  const grant = parse(node, schema.grant);
  if (!grant) return undefined;
  if (!names.includes(grant.issuer))
    node.at('issuer').refuse(`unknown issuer ${quote(grant.issuer)}; ${suggest(grant.issuer, names, 'issuers')}`);
  const issuer = issuers.find(({ name }) => name === grant.issuer);
  if (!issuer) return undefined;
  const claims = Object.entries(grant.claims);
  const isForCi = CI_URL.test(issuer.url) || [issuer.nameClaim, ...Object.keys(grant.claims)].some(isCiClaim);
  const namesOwner = claims.some(([claim, patterns]) => patterns.every((each) => own(OWNER_IN, claim)?.test(each)));
  if (isForCi && !namesOwner) {
    const fix = 'name yours, as in claims: { repository: shop/payments }, with no * before the slash';
    node.at('claims').refuse(`would admit any repository, because anyone can get a token from ${issuer.name}; ${fix}`);
  } else if (grant.group !== undefined && issuer.groupsClaim === undefined) {
    node.at('group').refuse(`can never match, because ${issuer.name} has no groupsClaim; add one to that issuer`);
  } else if (grant.group === undefined && grant.person === undefined && claims.length === 0) {
    node.warn(`gives the ${grant.role} role to everyone whom ${issuer.name} knows; add a group to narrow it`);
  }
  return grant;
}

function isCiClaim(claim: string): boolean {
  return CI_CLAIM.test(claim);
}
