import { secretsOf } from '../../config/secrets.js';
import { fill } from '../../config/templates/fill.js';
import { type Build, isSameBuild, movableTagOf } from '../../core/plan/build.js';
import { targetOf } from '../../core/plan/selector.js';
import { splitsOf } from '../../core/plan/steps.js';
import type { Cell, Target } from '../../core/plan/types.js';
import { type CellContext, driverFor } from '../../drivers/common/driver.js';
import type { Change, Installed, Shift, TargetDriver, TargetFinding } from '../../drivers/common/target.js';
import { targets } from '../../drivers/targets.js';
import { DriverError } from '../../io/error.js';
import { redact } from '../../io/redaction/secrets.js';
import type { RolloutScope } from './check-reader.js';

/** A placeholder for the artifact, used to find the text that an `image:` template puts around it. */
const BLANK = '\u0000';

type Call = Pick<CellContext, 'signal' | 'log'>;

/**
 * One cell's target, with its templates expanded. Converts between artifacts and `image:` values in both directions.
 */
export class CellTarget {
  private readonly target: Target;
  private readonly driver: TargetDriver<Record<string, unknown>>;

  constructor(
    private readonly scope: RolloutScope,
    private readonly cell: Cell,
  ) {
    this.target = targetOf(scope.pipeline, cell);
    this.driver = driverFor(targets, this.target.type);
  }

  get timeoutMs(): number {
    return this.target.timeoutMs;
  }

  get knowsCurrent(): boolean {
    return this.driver.knowsCurrent?.(this.target.settings) ?? true;
  }

  /**
   * False if the target knows only what the cell is configured to run. A `version` check must then tell what serves.
   */
  get seesServing(): boolean {
    return this.driver.cannotSeeServing?.(this.target.settings) === undefined;
  }

  /** Whether a share is a number of instances, and so changes when the cell scales. */
  get hasApproximateShares(): boolean {
    return this.driver.shares?.(this.target.settings).are === 'approximate';
  }

  get hasPreflight(): boolean {
    return this.driver.preflight !== undefined;
  }

  /** Whether the user supplies `current`, which may spell a build differently. A platform returns what it was given. */
  get hasOwnCurrent(): boolean {
    return this.driver.knowsCurrent !== undefined;
  }

  get mayRespell(): boolean {
    return this.hasOwnCurrent && (this.scope.pipeline.sameBuild ?? 'exact') !== 'exact';
  }

  /**
   * Whether the platform would be given a movable tag, such as `latest`. The answer is `perhaps` for a name such as
   * `main` that may not be an image at all, since only the user's script or template knows what it means.
   */
  hasMovableTag(build: Build): 'yes' | 'perhaps' | 'no' {
    const [value, { takes }] = [this.valueOf(build), this.driver];
    const tag = movableTagOf(value, takes === 'image');
    if (tag === undefined) return 'no';
    return takes !== undefined || value.endsWith(`:${tag}`) ? 'yes' : 'perhaps';
  }

  /** Whether a rollback to this build would resolve its tag again. A Lambda version, for one, keeps its own image. */
  mayRestoreAnother(build: Build): boolean {
    return this.hasMovableTag(build) === 'yes' && (this.driver.takes !== undefined || build.exact === undefined);
  }

  /** Whether `value` is the build's movable tag with a digest added, which is how a rollback leaves a cell. */
  isPinned(value: string, build: Build): boolean {
    return value.startsWith(`${this.valueOf(build)}@`) && this.hasMovableTag(build) === 'yes';
  }

  /** What the platform is given for this build. */
  valueOf({ artifact, value }: Build): string {
    return value ?? (this.target.image === undefined ? artifact : this.fill(this.target.image, artifact));
  }

  /**
   * Converts the platform's value to a deployable build. The artifact is the value, minus the `image:` template's text.
   */
  buildOf({ value, exact, digest }: Pick<Installed, 'value' | 'exact' | 'digest'>): Build {
    if (redact(value) !== value) {
      throw new DriverError(
        'what the cell runs holds a secret, and so cannot be recorded; have it report the artifact alone',
      );
    }
    const [before = '', ...rest] = this.valueOf({ artifact: BLANK }).split(BLANK);
    const length = (value.length - before.length - rest.join('').length) / rest.length;
    const guess = value.slice(before.length, before.length + length);
    const artifact = guess !== '' && this.valueOf({ artifact: guess }) === value ? guess : value;
    if (digest !== undefined) return { artifact, value: `${value}@${digest}`, exact };
    return { artifact, value: this.target.image === undefined ? undefined : value, exact };
  }

  /** A `current` command may print the artifact where the deploy was given an image. */
  holds({ value, digest }: Pick<Installed, 'value' | 'digest'>, build: Build): boolean {
    const rule = this.mayRespell ? this.scope.pipeline.sameBuild : undefined;
    const spellings = digest === undefined ? [value] : [value, `${value}@${digest}`];
    return (
      spellings.includes(this.valueOf(build)) || this.isPinned(value, build) || isSameBuild(rule, value, build.artifact)
    );
  }

  current(artifact: string, call: Call): Promise<Installed | null> {
    return this.driver.current(this.fill(this.target.settings, artifact), this.context(call));
  }

  async preflight(artifact: string | undefined, call: Call): Promise<TargetFinding[]> {
    const value = artifact === undefined ? undefined : this.valueOf({ artifact });
    const plan = { value, timeoutMs: this.timeoutMs, steps: splitsOf(this.scope.pipeline, this.cell.id) };
    const settings = this.fill(this.target.settings, artifact ?? 'unknown');
    return (await this.driver.preflight?.(settings, plan, this.context(call))) ?? [];
  }

  deploy(
    build: Build,
    how: Pick<Change, 'action' | 'idempotencyKey' | 'lastMoment' | 'asRecorded'>,
    call: Call,
  ): Promise<void> {
    const change = { ...how, ...this.namesOf(build), exact: build.exact };
    return this.driver.deploy(this.fill(this.target.settings, build.artifact), change, this.context(call));
  }

  async shift(build: Build, how: Pick<Shift, 'traffic' | 'idempotencyKey' | 'lastMoment'>, call: Call): Promise<void> {
    if (!this.driver.shift)
      throw new DriverError(`a ${this.target.type} target has no traffic steps`, { unchanged: true });
    const shift = { ...how, ...this.namesOf(build) };
    await this.driver.shift(this.fill(this.target.settings, build.artifact), shift, this.context(call));
  }

  private namesOf(build: Build): Pick<Change, 'artifact' | 'value' | 'isIt'> {
    return { artifact: build.artifact, value: this.valueOf(build), isIt: (value) => this.holds({ value }, build) };
  }

  private fill<Value>(value: Value, artifact: string): Value {
    return fill(value, {
      pipeline: this.scope.pipeline.name,
      artifact,
      cell: this.cell,
    });
  }

  private context(call: Call): CellContext {
    const { pipeline, rollout } = this.scope;
    return {
      ...call,
      pipeline: pipeline.name,
      rollout,
      dir: pipeline.dir,
      secrets: secretsOf(pipeline),
      cell: this.cell,
      usesSteps: pipeline.waves.some(({ steps }) => steps !== undefined),
    };
  }
}
