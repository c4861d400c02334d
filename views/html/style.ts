/** The stylesheet that the report, the backtest's page and the board share. */
export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --ink: #1b2028; --soft: #555e6d; --rule: #e2e5ea;
  --good: #116b42; --active: #1856c0; --waiting: #8a5000; --bad: #b81d25; --deploy: #9aa4b4; --healthy: #6fbf97;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1116; --card: #171b22; --ink: #e7eaf0; --soft: #98a2b3; --rule: #2a303b;
    --good: #4cc38a; --active: #6aa6ff; --waiting: #e8ac4a; --bad: #ff7378; --deploy: #667185; --healthy: #35805f;
  }
}
.good { --tone: var(--good) } .active, .updated { --tone: var(--active) } .waiting { --tone: var(--waiting) }
.bad { --tone: var(--bad) } .quiet, .control { --tone: var(--soft) } .action, .old { --tone: var(--ink) }
.deploy { --tone: var(--deploy) } .healthy { --tone: var(--healthy) }

* { box-sizing: border-box }
body { margin: 0; background: var(--page); color: var(--ink); font: 15px/1.5 system-ui, sans-serif }
main { max-width: 1050px; margin: auto; padding: 32px 20px; overflow-wrap: anywhere }
.summary, section { background: var(--card); border: 1px solid var(--rule); border-radius: 10px; padding: 20px 24px }
.summary { border-top: 4px solid var(--tone) }
section + section { margin-top: 12px }
h1 { margin: 10px 0 6px; font-size: 28px; line-height: 1.2; letter-spacing: -.01em }
h2 { margin: 32px 2px 10px; font-size: 18px }
h3 { margin: 0 0 4px; font-size: 16px }
h3 small { margin-left: 8px; font-size: 13px; font-weight: 400; color: var(--soft) }
p { margin: 6px 0 }
a { color: var(--active) }
p.quiet, span.quiet, footer, summary { color: var(--soft) }
footer { margin-top: 24px; font-size: 13px; text-align: center }
summary { padding-top: 10px; cursor: pointer }
pre { margin: 0; font: 12.5px/1.5 ui-monospace, monospace; white-space: pre-wrap }
code { font: .88em ui-monospace, monospace }
time { white-space: nowrap; color: var(--soft); font-variant-numeric: tabular-nums }

.reason { font-size: 17px }
.note { margin-top: 10px; padding: 8px 12px; border-radius: 6px; background: color-mix(in srgb, var(--tone) 11%, transparent) }
.note b { color: var(--tone) }
.badge { padding: 2px 9px; border-radius: 99px; font-size: 13px; font-weight: 600; white-space: nowrap;
  color: var(--tone); background: color-mix(in srgb, var(--tone) 13%, transparent) }
.summary > .badge { padding: 4px 12px; font-size: 14px; text-transform: uppercase; letter-spacing: .04em }
dl { display: flex; flex-wrap: wrap; gap: 10px 36px; margin: 18px 0 0; padding-top: 14px; border-top: 1px solid var(--rule) }
dt, th { font-size: 12px; font-weight: 600; color: var(--soft) }
dd { margin: 0; font-size: 14px }

.bake { display: inline-flex; align-items: center; gap: 8px; white-space: nowrap; font-variant-numeric: tabular-nums }
progress { width: 84px; height: 6px; appearance: none; border: 0; border-radius: 3px; overflow: hidden; background: var(--rule) }
progress::-webkit-progress-bar { background: var(--rule) }
progress::-webkit-progress-value { background: var(--tone) }
progress::-moz-progress-bar { background: var(--tone) }

.lanes { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 220px), 1fr)); gap: 16px 24px; margin: 14px 0 }
.in-lane { padding: 4px 0 8px; border-top: 1px solid var(--rule); font-size: 14px }
.in-lane p { margin: 4px 0 }
.in-lane .bake { white-space: normal }

table { width: 100%; border-collapse: collapse; font-size: 14px }
th, td { padding: 7px 20px 7px 0; text-align: left; vertical-align: top }
td { min-width: 6em; border-top: 1px solid var(--rule) }
td:has(time) { width: 15em }

svg { display: block; width: 100%; overflow: visible }
@media (min-width: 1051px) { svg { height: auto } }
svg text { font-size: 12px; fill: var(--soft); font-variant-numeric: tabular-nums }
svg .name { fill: var(--ink) }
rect, circle { fill: var(--tone) }
circle { stroke: var(--card); stroke-width: 1.5 }
.range { fill: var(--tone); opacity: .17 }
.mean { fill: none; stroke: var(--tone); stroke-width: 2; stroke-linejoin: round; stroke-linecap: round }
.old .mean { stroke-width: 1.25 }
.control .mean { stroke-width: 1.25; stroke-dasharray: 2 3 }
.fine .mean { stroke-width: 1 }
.grid { stroke: var(--rule) }
.limit line { stroke: var(--bad); stroke-dasharray: 5 4 }
.decision line { stroke: var(--bad); stroke-width: 1.5 }
.limit text, .decision text { fill: var(--bad); font-weight: 600; stroke: var(--card); stroke-width: 3; paint-order: stroke }
.legend { display: flex; flex-wrap: wrap; justify-content: center; gap: 2px 18px; margin-bottom: 10px; font-size: 12.5px; color: var(--soft) }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 6px; border-radius: 2px; vertical-align: middle; background: var(--tone) }
.legend .updated, .legend .control, .legend .old { width: 16px; height: 3px }
.legend .control { background: repeating-linear-gradient(90deg, var(--tone) 0 2px, transparent 2px 5px) }
.legend .low { height: 4px } .legend .high { height: 15px }
.legend .action { border-radius: 50% }
/* A narrow chart keeps its height and is squeezed sideways. Its text and dots are stretched back by as much. */
@property --chart-width { syntax: '<length>'; inherits: true; initial-value: 960px }
@media (max-width: 1050px) {
  svg { --chart-width: calc(100vw - 90px) }
  svg text, circle { transform-box: fill-box; transform-origin: left; scale: tan(atan2(960px, var(--chart-width))) 1 }
  svg text[text-anchor=middle], circle { transform-origin: center }
  svg text[text-anchor=end] { transform-origin: right }
  line, path, rect { vector-effect: non-scaling-stroke }
  svg .wave-name { text-anchor: start; translate: 10px -15px; stroke: var(--card); stroke-width: 3; paint-order: stroke }
  svg text.wave-name { transform-origin: left }
}
@media (max-width: 860px) {
  thead, td:empty { display: none }
  table, tbody { display: block }
  tr { display: flex; flex-wrap: wrap; gap: 4px 18px; padding: 8px 0; border-top: 1px solid var(--rule) }
  tr:first-child { padding-top: 0; border: 0 }
  td, td:has(time) { width: auto; min-width: 0; padding: 0; border: 0 }
  td::before { content: attr(data-heading); display: block; font-size: 12px; font-weight: 600; color: var(--soft) }
}
@media (max-width: 600px) {
  main { padding: 16px 10px }
  h1 { font-size: 22px }
  .summary, section { padding: 14px }
  svg { --chart-width: calc(100vw - 60px); width: calc(100% - 10px); margin: 8px 0 8px 10px }
  summary { padding: 11px 0 }
  svg .time:nth-of-type(even) { display: none }
}
@media print { section { break-inside: avoid } * { print-color-adjust: exact } }
`;
