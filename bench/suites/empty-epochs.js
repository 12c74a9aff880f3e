import { releasedMain } from '../../scripts/released.js'
import { alternate, diskBytes, isQuick, ratioRow, scratchDir, timeMs } from '../measure.js'
import { MAIN, networkFile, releasedDist, runNode, until } from '../processes.js'
import { Ledger, partsOf, TODAY } from '../workload.js'

/** A day of two-second epochs. */
const EPOCHS = 43_200

/** A node of one build, with a chain whose one full epoch is followed by all those empty ones. */
async function serve(main, parts) {
  const dataDir = scratchDir()
  const ledger = await (await Ledger.create(dataDir, parts)).growTo(1, { opsPerDelta: 1 })
  await ledger.addEmpty(EPOCHS)
  const { epoch } = ledger.store.head
  await ledger.store.close()
  const network = ['--network', await networkFile(epoch + 1, 3_600_000)]
  const source = await runNode(dataDir, network, { main })

  async function sync() {
    const dir = scratchDir()
    const newcomer = await runNode(dir, [...network, '--peer', source.address], { main })
    const ms = await timeMs(() => until(async () => (await newcomer.api.status()).head?.epoch === epoch, 100))
    await newcomer.stop()
    return { s: ms / 1000, MB: diskBytes(dir) / 1e6 }
  }
  return { sync, stop: source.stop }
}

/** A builder that starts a day behind its clock. */
async function fill(main) {
  const epochs = isQuick ? EPOCHS / 10 : EPOCHS
  const network = await networkFile(epochs, 3_600_000)
  const builder = await runNode(scratchDir(), ['--network', network, '--builder'], { main })
  const reaches = (epoch) => until(async () => (await builder.api.status()).head?.epoch >= epoch, 100)
  await reaches(0)
  const ms = await timeMs(() => reaches(epochs - 1))
  await builder.stop()
  return ms / epochs
}

export async function run() {
  const served = [await serve(releasedMain(), await partsOf(releasedDist())), await serve(MAIN, TODAY)]
  const [release, ours] = await alternate(
    isQuick ? 1 : 3,
    served.map(({ sync }) => sync),
    0,
  )
  for (const { stop } of served) await stop()
  const rowOf = (name, unit, atLeast) =>
    ratioRow(
      name,
      unit,
      ['release', release.map((each) => each[unit])],
      ['joindag', ours.map((each) => each[unit])],
      { atLeast },
    )
  const filling = ratioRow(
    'Build a missed empty epoch',
    'ms',
    ['release', [await fill(releasedMain())]],
    ['joindag', [await fill(MAIN)]],
    {},
  )
  return [
    rowOf('Sync a day of empty epochs', 's', 5),
    rowOf('The data directory after that', 'MB', 3),
    filling,
  ]
}
