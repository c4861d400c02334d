import type { Evidence } from '../../../core/checks/evidence.js';
import { utc } from '../../../core/common/text.js';
import type { RolloutStatus } from '../../../core/protocol/status.js';
import { titleOf } from '../../describe.js';
import { page } from '../page.js';
import { Release } from './release.js';

/** The board's page of a release, as one file with no buttons. */
export function renderReport(status: RolloutStatus, evidence: Evidence): string {
  const { headline, subject } = titleOf(status);
  return page(
    `${headline}: ${subject}`,
    <>
      <Release status={status} evidence={evidence} />
      <footer>Written by bakewave, as of {utc(status.endedAt ?? status.asOf)}. All times are UTC.</footer>
    </>,
  );
}
