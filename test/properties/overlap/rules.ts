const numberOf = (artifact) => Number(artifact.slice(1));

/** The rules that overlapping rollouts broke, going by the commands that really ran and by what the cells run now. */
export function* brokenIn({ service, rollouts, sickOn, skipped, restrictions, cells, rolledBack }) {
  const journal = service.journal();
  const releases = rollouts.filter(({ artifact }) => artifact);
  yield* outOfOrder(journal, releases);

  for (const { id, artifact, state, reason, isOver } of rollouts) {
    const reached = (cell) => journal.some((line) => line.rollout === id && line.cell === cell);
    const isBad = artifact ? reached(sickOn[artifact]) : false;
    if (!isOver || state === 'rollback-failed') yield `${id} is ${state}: ${reason}`;
    if (state === 'succeeded' && isBad) yield `${id} succeeded, though it is sick on ${sickOn[artifact]}`;
    if (state === 'rolled-back' && artifact && !isBad) yield `${id} was rolled back with no cause: ${reason}`;
  }

  const shipped = releases.filter(({ state }) => state === 'succeeded').map(({ artifact }) => artifact);
  const wanted = shipped.findLast((artifact) => !rolledBack.includes(artifact)) ?? 'v1';
  for (const { id, recorded, behind } of cells) {
    const runs = service.runs(id);
    if (recorded !== runs) yield `${id} runs ${runs}, and the record says ${recorded}`;
    const wasLeftOut = restrictions.some((each) => ['pin', 'exclude'].includes(each.is) && each.cells.includes(id));
    if (runs === wanted || wasLeftOut) continue;
    if (!skipped.includes(id)) yield `${id} ends on ${runs}, and not on ${wanted}`;
    else if (!behind && wanted !== 'v1') yield `${id} was skipped and runs ${runs}, yet is not said to be behind`;
  }
}

function* outOfOrder(journal, releases) {
  const latest = new Map();
  for (const line of journal) {
    const { event, action, cell, artifact, rollout, pid } = line;
    const before = latest.get(cell);
    if (event !== 'began') {
      if (before.pid !== pid) yield `${rollout} and ${before.rollout} wrote ${cell} at once`;
      continue;
    }
    const isRelease = action === 'deploy' && releases.some(({ id }) => id === rollout);
    if (isRelease && before && numberOf(before.artifact) > numberOf(artifact))
      yield `${artifact} was deployed over the newer ${before.artifact} on ${cell}`;
    latest.set(cell, line);
  }
}
