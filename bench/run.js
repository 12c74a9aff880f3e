// npm run bench -- [SUITE…] [--quick] [--json]
import { execFileSync } from 'node:child_process'
import { cpus } from 'node:os'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { hashing, signatures } from '../dist/core/crypto/select.js'
import { format, isQuick } from './measure.js'

const SUITES = [
  'verify',
  'mine',
  'admit',
  'tree',
  'catch-up',
  'empty-epochs',
  'growth',
  'checks',
  'network',
  'start',
  'light-start',
  'browser',
  'slow-link',
  'history',
  'files',
  'enclave',
  'attest',
  'evidence',
  'simulate',
]

/** With `--quick`, these take about five minutes in all. */
const QUICK = [
  'verify',
  'mine',
  'tree',
  'catch-up',
  'empty-epochs',
  'growth',
  'network',
  'start',
  'enclave',
  'simulate',
]

const { values: flags, positionals } = parseArgs({ strict: false })
const unknown = [
  ...positionals.filter((name) => !SUITES.includes(name)),
  ...Object.keys(flags).filter((flag) => !['json', 'quick', 'child'].includes(flag)),
]
if (unknown.length > 0) {
  console.error(`Usage: npm run bench -- [${SUITES.join(' | ')}]… [--quick] [--json]`)
  process.exit(2)
}

function describe({ name, value, least, most, samples, unit, atLeast, atMost, isMet, detail }) {
  const spread = samples > 1 ? ` (${format(least)} to ${format(most)})` : ''
  const goal = atLeast ? `≥ ${atLeast}` : atMost ? `≤ ${atMost}` : ''
  return `| ${name} | ${format(value)}${unit === '×' ? '' : ' '}${unit}${spread} | ${goal}${isMet ? '' : ', **missed**'} | ${detail} |`
}

if (flags.child) {
  console.log(JSON.stringify(await (await import(`./suites/${positionals[0]}.js`)).run()))
} else {
  const machine = {
    cpu: cpus()[0].model,
    cores: cpus().length,
    node: process.version,
    hash: hashing.current.name,
    signature: signatures.current.name,
  }
  if (!flags.json)
    console.log(
      `${Object.entries(machine).flat().join(' ')}\n\n| Work | Median (range) | Goal | Medians |\n|---|---|---|---|`,
    )
  const rows = []
  for (const suite of positionals.length > 0 ? positionals : isQuick ? QUICK : SUITES) {
    if (flags.json) console.error(`Measuring ${suite}…`)
    // A process each, so that none inherits another's heap or compiled code.
    const output = execFileSync(
      process.execPath,
      [fileURLToPath(import.meta.url), suite, '--child', ...(isQuick ? ['--quick'] : [])],
      {
        stdio: ['ignore', 'pipe', 'inherit'],
      },
    )
    const measured = JSON.parse(output)
    if (!flags.json) console.log(measured.map(describe).join('\n'))
    rows.push(...measured)
  }
  if (flags.json) console.log(JSON.stringify({ machine, rows }, null, 2))
}
