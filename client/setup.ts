import { BakewaveError } from '../core/common/errors.js';
import { SEARCH_ATTRIBUTES } from '../core/protocol/rollout.js';
import { call, GRPC, grpcCodeOf, type Session } from '../temporal/session.js';
import { isCloud } from '../temporal/settings.js';

export interface Registration {
  added: string[];
  existing: string[];
}

const KEYWORD = 2;

export async function registerSearchAttributes(session: Session): Promise<Registration> {
  const { namespace, address } = session;
  const names = Object.values(SEARCH_ATTRIBUTES);
  if (isCloud(address)) {
    const flags = names.map((name) => `--search-attribute ${name}=Keyword`).join(' ');
    throw new BakewaveError(
      'refused',
      `Temporal Cloud takes search attributes only from its own tools; run: tcld namespace search-attributes add --namespace ${namespace} ${flags}`,
    );
  }
  const { operatorService } = session.connection;
  const { customAttributes } = await call(session, () => operatorService.listSearchAttributes({ namespace }));
  const existing = names.filter((name) => name in customAttributes);
  const clash = existing.find((name) => Number(customAttributes[name]) !== KEYWORD);
  if (clash)
    throw new BakewaveError('refused', `search attribute ${clash} exists, but is not a Keyword; remove it first`);
  const added = names.filter((name) => !existing.includes(name));
  const searchAttributes = Object.fromEntries(added.map((name) => [name, KEYWORD]));
  try {
    if (added.length > 0)
      await call(session, () => operatorService.addSearchAttributes({ namespace, searchAttributes }));
  } catch (error) {
    if (grpcCodeOf(error) !== GRPC.alreadyExists) throw error;
  }
  return { added, existing };
}
