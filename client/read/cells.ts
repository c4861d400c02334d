import type { FleetView } from '../../core/protocol/lookups.js';
import type { RolloutRequest } from '../../core/protocol/rollout.js';
import { askQueues, readCatalog } from '../../temporal/ask-queues.js';
import { runLookup } from '../../temporal/lookups.js';
import { isChosen, routeFor, routeTo, servedTwice } from '../../temporal/routing.js';
import type { Session } from '../../temporal/session.js';

/** Asks the cells of one pipeline what they run. With a `preview`, the answer also says what that request would do. */
export async function pipelineCells(session: Session, pipeline: string, preview?: RolloutRequest): Promise<FleetView> {
  const home = await (preview ? routeFor(session, preview) : routeTo(session, pipeline));
  const view = await runLookup<FleetView>(home, 'fleet', [{ pipeline, preview }]);
  return { ...view, problems: await readableProblems(home, view.problems) };
}

/** Asks the cells of every pipeline, on every task queue. */
export async function allCells(session: Session): Promise<FleetView> {
  const { answers, silent } = await askQueues(session, (home) => runLookup<FleetView>(home, 'fleet', [{}]));
  const queues = new Map<string, string[]>();
  for (const { queue, value } of answers)
    for (const name of new Set(value.cells.map(({ pipeline }) => pipeline)))
      if (session.mayRead?.(name) ?? true) queues.set(name, [...(queues.get(name) ?? []), queue]);
  const twice = [...queues].filter(([, names]) => names.length > 1 && !isChosen(session, names));
  return {
    cells: answers.flatMap(({ queue, value }) =>
      value.cells.filter((cell) => queues.get(cell.pipeline)?.[0] === queue),
    ),
    problems: [
      ...(await readableProblems(
        session,
        answers.flatMap(({ value }) => value.problems),
      )),
      ...silent,
      ...twice.map(([name, names]) => `the second copy of ${name}: ${servedTwice(name, names)}`),
    ],
  };
}

/** Only the catalog says which pipeline a problem belongs to. */
async function readableProblems(session: Session, problems: string[]): Promise<string[]> {
  if (!session.mayRead || problems.length === 0) return problems;
  return (await readCatalog(session)).pipelines.flatMap((pipeline) => pipeline.problems);
}
