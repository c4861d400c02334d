import { refuse, Scanner } from '../../support/scanner.js';
import { commaList, integer, seconds } from './parameters.js';

// Spec, MonitorOverallStates. The order of the last four is from docs, monitors/types/composite. Assumed: the rest.
export const STATES = ['Ignored', 'Skipped', 'Unknown', 'OK', 'No Data', 'Warn', 'Alert'];
const worst = (states) => STATES.findLast((state) => states.includes(state));
const mildest = (states) => STATES.find((state) => states.includes(state));

// Spec, MonitorState: a group's name is its tags with commas between. Assumed: they are sorted and in lower case.
const spell = (group) => group.toLowerCase().split(',').sort().join(',');
// Cassettes "Get a monitor's details": an offset, not a Z.
const date = (at) => new Date(at).toISOString().replace(/\.\d+Z/, '+00:00');

/** Spec, MatchingDowntime: a scope takes in the groups that have all of its tags. */
const covers = (scope, group) => scope === '*' || scope.split(',').every((t) => group.split(',').includes(t));

export class Monitors {
  byId = new Map();
  /** Assumed: a monitor needs every tag of a list. The spec does not say. */
  tagsMatch = 'every';
  nextDowntime = 2_900_000_001;

  constructor(now) {
    this.now = now;
  }

  /** The one group of a simple monitor is "*" (spec, the example of SearchMonitorGroups). */
  put(id, { state = 'OK', groups = { '*': state }, at = this.now() - 86_400_000, ...more } = {}) {
    const keys = Object.keys(groups)[0]?.replace(/:[^,]*/g, '') ?? 'cell';
    const multi = keys !== '*';
    const query = `avg(last_5m):avg:shop.errors{*}${multi ? ` by {${keys}}` : ''} > 1`;
    const usual = { name: `Monitor ${id}`, type: 'query alert', message: '', tags: [], query, multi };
    this.byId.set(id, { id, ...usual, ...more, groups: new Map(), downtimes: [], created: at, changed: null });
    for (const [group, status] of Object.entries(groups)) this.set(id, status, { group, at });
  }

  composite(id, query, more = {}) {
    this.put(id, { ...more, type: 'composite', query, groups: {} });
    const monitor = this.byId.get(id);
    this.follow(monitor, monitor.created);
  }

  delete(id) {
    this.byId.delete(id);
  }

  set(id, status, { group = '*', at = this.now() } = {}) {
    if (!STATES.includes(status)) throw new Error(`A monitor has no state "${status}"`);
    this.change(this.byId.get(id), spell(group), status, at);
    for (const monitor of this.all()) if (monitor.type === 'composite') this.follow(monitor, at);
  }

  mute(id, { scope = '*', end = null, legacy = false } = {}) {
    this.byId.get(id).downtimes.push({ id: this.nextDowntime++, scope, start: this.now(), end, legacy });
  }

  /** Spec, MonitorStateGroup. Its times are in seconds, and null for what never happened (docs, the API's examples). */
  change(monitor, name, status, at) {
    const never = { last_triggered_ts: null, last_resolved_ts: null, last_nodata_ts: null, last_notified_ts: null };
    const group = monitor.groups.get(name) ?? { name, ...never };
    if (group.status === status) return;
    const before = this.overall(monitor);
    const stamp = {
      Alert: 'last_triggered_ts',
      Warn: 'last_triggered_ts',
      'No Data': 'last_nodata_ts',
      OK: group.status && 'last_resolved_ts',
    }[status];
    if (stamp) group[stamp] = seconds(at);
    if (stamp && !monitor.draft && !this.muted(monitor, name)) group.last_notified_ts = seconds(at);
    monitor.groups.set(name, Object.assign(group, { status }));
    if (this.overall(monitor) !== before) monitor.changed = at;
  }

  /** Docs, monitors/types/composite: only the groups that its members share, and their downtimes do not carry over. */
  follow(monitor, at) {
    const members = monitor.query.match(/\d+/g).map((id) => this.byId.get(Number(id)));
    if (members.includes(undefined)) return;
    const multi = members.filter((member) => member.multi);
    monitor.multi = multi.length > 0;
    for (const name of multi[0]?.groups.keys() ?? ['*']) {
      if (!multi.every((member) => member.groups.has(name))) continue;
      const text = new Scanner(monitor.query, (rest) => `A composite's query cannot go on with "${rest}"`);
      const all = () => text.chain(/&&/, one, (a, b) => mildest([a, b]));
      const any = () => text.chain(/\|\|/, all, (a, b) => worst([a, b]));
      const one = () => {
        if (text.take(/!/)) return { 'No Data': 'No Data', Alert: 'OK', Warn: 'OK' }[one()] ?? 'Alert';
        if (text.take(/\(/)) return text.before(/\)/, any());
        const member = this.byId.get(Number(text.need(/\d+/)));
        return member.groups.get(member.multi ? name : '*').status;
      };
      this.change(monitor, name, any(), at);
    }
  }

  all() {
    return [...this.byId.values()].sort((a, b) => a.id - b.id);
  }

  /** Cassettes: a monitor that has no group yet has No Data. Assumed: otherwise its worst group decides, muted or not. */
  overall(monitor) {
    return worst([...monitor.groups.values()].map(({ status }) => status)) ?? 'No Data';
  }

  downtimes(monitor) {
    return monitor.downtimes.filter(({ end }) => end === null || end > this.now());
  }

  muted(monitor, group) {
    return this.downtimes(monitor).some(({ scope }) => covers(scope, group));
  }

  scopeOf(monitor) {
    return /\{(.*?)\}/.exec(monitor.query)?.[1].split(',') ?? [];
  }

  /** Cassette "Get all monitors returns Bad Request". Nor is "no-data" a spelling (grosser/kennel pull 93). */
  wantedStates(query) {
    const wanted = commaList(query, 'group_states').map((state) => state.toLowerCase());
    const valid = wanted.every((state) => ['all', 'alert', 'warn', 'no data'].includes(state));
    return valid ? wanted : refuse('Invalid group_state filters.');
  }

  /** The shape is that of the cassettes "Get a monitor's details". */
  json(monitor, wanted, withDowntimes) {
    const { groups, downtimes: _all, created, changed, draft, options, ...plain } = monitor;
    const downtimes = this.downtimes(monitor);
    // Spec, MonitorOptions: `silenced` shows only downtimes of the first API, each with its end or null.
    const silenced = downtimes.filter(({ legacy }) => legacy).map(({ scope, end }) => [scope, end && seconds(end)]);
    const shown = [...groups].filter(
      ([, { status }]) => wanted.includes('all') || wanted.includes(status.toLowerCase()),
    );
    const matching = downtimes.map(({ id, scope, start, end }) => ({
      id,
      active: true,
      monitor_id: monitor.id,
      start: seconds(start),
      end: end && seconds(end),
      scope: scope.split(','),
      // Cassette "with downtime" has "total". grosser/kennel (unmuted_alerts.rb) finds the names of groups here.
      groups: monitor.multi && groups.size > 0 ? [...groups.keys()].filter((name) => covers(scope, name)) : ['total'],
    }));
    return {
      org_id: 1,
      priority: null,
      deleted: null,
      restricted_roles: null,
      ...plain,
      options: {
        thresholds: { critical: 1 },
        notify_no_data: false,
        ...options,
        silenced: Object.fromEntries(silenced),
      },
      created_at: seconds(created) * 1000,
      created: date(created),
      modified: date(created),
      overall_state: this.overall(monitor),
      overall_state_modified: changed && date(changed),
      // Spec, MonitorDraftStatus. The cassettes lack the field. Assumed: a draft is listed, and has a state.
      ...(draft && { draft_status: 'draft' }),
      // Groups come only when asked for (zorkian/go-datadog-api issue 331).
      ...(wanted.length > 0 && { state: { groups: Object.fromEntries(shown) } }),
      ...(withDowntimes && { matching_downtimes: matching }),
    };
  }

  get(id, query) {
    const wanted = this.wantedStates(query);
    return this.byId.has(id) && this.json(this.byId.get(id), wanted, /^true$/i.test(query.get('with_downtimes')));
  }

  /** Spec, ListMonitors: `tags` filters by the query's scope, and `group_states` leaves out no monitor. */
  list(query) {
    const wanted = this.wantedStates(query);
    const has = (name, tags) => !query.get(name) || commaList(query, name)[this.tagsMatch]((tag) => tags.includes(tag));
    const after = integer(query, 'id_offset', 0);
    const size = integer(query, 'page_size', 100);
    if (size < 1 || size > 1000) refuse("The value provided for parameter 'page_size' is invalid");
    const found = this.all()
      .filter(
        (monitor) => monitor.id > after && has('monitor_tags', monitor.tags) && has('tags', this.scopeOf(monitor)),
      )
      .filter(({ name }) => name.toLowerCase().includes((query.get('name') ?? '').toLowerCase()));
    // Spec: pages count from 0, and without `page` the size is ignored. Nothing says whether more follow.
    const from = integer(query, 'page', 0) * size;
    const page = query.has('page') ? found.slice(from, from + size) : found;
    // Cassette "with pagination": the list has matching_downtimes unasked.
    return page.map((monitor) => this.json(monitor, wanted, !/^false$/i.test(query.get('with_downtimes'))));
  }
}
