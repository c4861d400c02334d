import type { CatalogEntry, FleetView, RolloutRequest } from '../core/protocol/workflows.js';
import { activities, heartbeating, orRefuse } from './support.js';

// Clients hold no pipeline files and no credentials, so they look through a worker.

const LOOKING = { ...heartbeating(15_000), retry: { maximumAttempts: 3 } };

export function catalog(): Promise<CatalogEntry[]> {
  return orRefuse(activities('List the pipelines', LOOKING).catalog());
}

export function fleet(input?: { pipeline?: string; preview?: RolloutRequest }): Promise<FleetView> {
  return orRefuse(
    activities('Ask every cell what it runs', LOOKING).survey({ pipeline: input?.pipeline, preview: input?.preview }),
  );
}
