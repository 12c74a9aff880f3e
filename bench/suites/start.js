import { execFileSync } from 'node:child_process'
import { alternate, ratioRow, timeMs } from '../measure.js'
import { MAIN } from '../processes.js'

export async function run() {
  const starting = (args) => () => timeMs(() => execFileSync(process.execPath, args))
  const [help, bare] = await alternate(21, [starting([MAIN, '--help']), starting(['-e', ''])])
  return [ratioRow('Start `joindag --help`', 'ms', ['joindag', help], ['bare Node', bare], { atMost: 3 })]
}
