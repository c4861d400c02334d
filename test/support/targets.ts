/**
 * A named target of a service. Its builds, marks and journal lines go by `CELL-NAME`, such as `a-api`, and hold what the
 * platform was given.
 */
export function targetNamed(name, { type, ...commands }, more = {}) {
  const own = 'BAKEWAVE_CELL="$BAKEWAVE_CELL-$BAKEWAVE_TARGET"; BAKEWAVE_ARTIFACT="$BAKEWAVE_IMAGE"';
  const lines = Object.entries(commands).map(([key, line]) => [key, `${own}; ${line}`]);
  return { name, type, ...Object.fromEntries(lines), ...more };
}

/** The targets `api` and `jobs`, each with a part of its name. The service's server answers for `api`. */
export function inParts(service, api = service.target) {
  const { serves } = service;
  service.serves = (cell) => serves(`${cell}-api`);
  return [
    targetNamed('api', api, { image: '${{ parts.api || artifact }}' }),
    targetNamed('jobs', service.target, { image: '${{ parts.jobs }}' }),
  ];
}
