import { actingFor } from '../../client/acting.js';
import type { Bakewave } from '../../client/index.js';
import { whyMayNotApprove } from '../../core/access/approval.js';
import type { Access } from '../../core/access/file.js';
import type { Person } from '../../core/access/person.js';
import { type Action, ForbiddenError, readableBy, whyForbidden } from '../../core/access/rules.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import type { SigningKeys } from '../../io/signing.js';
import type { Session } from '../../temporal/session.js';
import type { User } from '../data/types.js';

/** The verified person behind one request. */
export class Caller {
  /** Undefined for someone who may read every pipeline. */
  readonly mayRead: Session['mayRead'];

  constructor(
    private readonly access: Access,
    private readonly keys: SigningKeys,
    private readonly person: Person,
    /** Otherwise the request has a cookie. */
    readonly hasToken: boolean,
  ) {
    this.mayRead = readableBy(access, person);
  }

  clientOn(session: Session): Bakewave {
    return actingFor(session, this.access, this.keys, this.person);
  }

  whyNot(action: Action): string | undefined {
    return whyForbidden(this.access, this.person, action);
  }

  require(action: Action): void {
    const why = this.whyNot(action);
    if (why !== undefined) throw new ForbiddenError(why);
  }

  /** What a page is told, which includes nobody else's grants. */
  user(awaitingApproval: RolloutStatus[]): User {
    const { access, person } = this;
    const grants = access.grants.filter(
      (grant) =>
        whyForbidden({ ...access, grants: [grant] }, person, { operation: 'read', pipelines: 'some' }) === undefined,
    );
    const approvals = awaitingApproval
      .filter(({ pipeline }) => this.mayRead?.(pipeline) ?? true)
      .flatMap(({ id, pipeline, waves }) =>
        waves.flatMap(({ name, approval }) =>
          approval ? { rollout: id, wave: name, whyNot: whyMayNotApprove(access, person, pipeline, approval) } : [],
        ),
      );
    return { person, grants, approvals };
  }
}
