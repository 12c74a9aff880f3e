import { describe, expect, onTestFinished, test } from 'vitest'
import { asPlayed } from '../../src/sim/random-faults.ts'
import { runFiles } from '../../src/sim/report/run-report.ts'
import { sweepFiles } from '../../src/sim/report/sweep-report.ts'
import { readScenario } from '../../src/sim/scenario-file.ts'
import { simulate } from '../../src/sim/simulate.ts'
import { sweep } from '../../src/sim/sweep.ts'
import { hasBrowser, launchBrowser } from '../support/browser.ts'
import { SMALL, scenarioFile } from '../support/scenarios.ts'
import { scratchDir } from '../support/scratch.ts'

const TINY = { ...SMALL, epochs: 20, peers: 5 }

async function reportOf(changes) {
  const scenario = await readScenario(scenarioFile({ ...TINY, ...changes }))
  return runFiles(await simulate(scenario), scenario, 'joindag sim run it')['report.html']
}

/** Runs in the page. Lists what leaves the screen or its plot, and plot text that is too small to read. */
function flaws() {
  const found = []
  for (const details of document.querySelectorAll('details')) details.open = true
  for (const element of document.querySelectorAll('body *:not(svg *)'))
    if (element.getBoundingClientRect().right > innerWidth)
      found.push(`off the screen: ${element.textContent}`)
  for (const text of document.querySelectorAll('svg text')) {
    const [box, plot] = [text, text.ownerSVGElement].map((element) => element.getBoundingClientRect())
    if (box.left < plot.left || box.right > plot.right || box.bottom > plot.bottom)
      found.push(`cut: ${text.textContent}`)
    if (Number.parseFloat(getComputedStyle(text).fontSize) * text.ownerSVGElement.getScreenCTM().a < 11)
      found.push(`small: ${text.textContent}`)
  }
  return found
}

/** Opens a report on a phone, after checking that it fits there and on a desktop. */
async function opened(report) {
  expect(report).not.toMatch(/<script|src=|href=|NaN|undefined|Infinity/)
  const browser = await launchBrowser()
  onTestFinished(() => browser.close())
  const page = await browser.newPage()
  await page.setContent(report)
  for (const width of [1280, 360]) {
    await page.setViewportSize({ width, height: 800 })
    expect(await page.evaluate(flaws)).toEqual([])
  }
  return page
}

describe.runIf(hasBrowser)('in a browser, a report', () => {
  test('leads with its verdict and figures, and marks each incident at its epochs', async () => {
    const page = await opened(
      await reportOf({
        notaries: 4,
        handovers: [18],
        partitions: [{ from: 10, to: 15, share: 0.2 }],
        adversaries: [{ kind: 'censor', from: 13 }],
        clockSteps: [{ from: 3, to: 5, byMs: -60_000, peers: 4 }],
      }),
    )
    expect(await page.innerText('h1 + .verdict')).toContain('Every invariant held')
    expect(await page.innerText('.verdict + .figures')).toMatch(/Writes included\s+(\d+) of \1\b/)
    expect(await page.locator('.incidents li').allInnerTexts()).toEqual([
      expect.stringContaining('Epochs 3 to 5. The clock of peer 4 is 1 min slow'),
      expect.stringContaining('Epochs 10 to 15. Partition between 1 peer and the other 4'),
      expect.stringContaining('Epochs 13 to 20. Attack by censor'),
      expect.stringContaining('Epoch 18. The notaries are asked to hand over'),
    ])

    const plot = page.locator('svg', { hasText: 'Deltas included' })
    expect(await plot.locator('[data-mark]').allTextContents()).toEqual([
      'clock step',
      'partition',
      'attack',
      'notary change',
    ])
    const shade = await plot.locator('[data-mark=partition] path').first().boundingBox()
    for (const [epoch, x] of [
      [10, shade.x],
      [15, shade.x + shade.width],
    ]) {
      const tick = await plot.locator(`text[text-anchor=middle]:text-is("${epoch}")`).boundingBox()
      expect(Math.abs(tick.x + tick.width / 2 - x)).toBeLessThan(1.5)
    }
  })

  test('of a run with no writes says so, and draws no empty plot', async () => {
    const page = await opened(await reportOf({ workloads: [], epochs: 4 }))
    expect(await page.innerText('.verdict')).toContain('Nobody wrote anything')
    expect(await page.locator('svg', { hasText: 'Inclusion delay' }).count()).toBe(0)
  })

  test('of a broken run names the invariant first', async () => {
    const page = await opened(await reportOf({ notaries: 4, adversaries: [{ kind: 'silent', count: 2 }] }))
    expect(await page.innerText('h1 + .broken')).toMatch(/^An invariant broke: resumption/)
    expect(await page.innerText('.figures')).toMatch(/Time until certified\s+Never/)
  })

  test('of a sweep counts its broken runs, and has room for long names', async () => {
    const found = await sweep({
      path: scenarioFile({ ...TINY, epochs: 14, adversaries: [{ kind: 'late', from: 13 }] }),
      overrides: {},
      varied: { 'adversaries.0.kind': ['withholder', 'finality-edge', 'grinder', 'outweigh'] },
      seeds: 1,
      outDir: scratchDir(),
      threads: 1,
    })
    const failures = [1, 2, 3, 4].map((seed) => ({
      message: 'it broke',
      replay: `joindag sim run it --seed ${seed}`,
    }))
    expect(sweepFiles(found, [])['report.html']).toContain('Every invariant held in 4 runs')
    const page = await opened(sweepFiles(found, failures)['report.html'])
    expect(await page.innerText('h1 + .broken')).toMatch(/^4 of 4 runs broke an invariant/)
    expect(await page.locator('code', { hasText: '--seed' }).count()).toBe(4)
  })
})

test('with random faults, a report shows the network that its seed drew', async () => {
  const changes = { randomFaults: true, seed: 6, peers: 9, epochs: 8, workloads: [] }
  const { peers, partitions } = asPlayed(await readScenario(scenarioFile({ ...TINY, ...changes })))
  const report = await reportOf(changes)
  expect([peers < 9, partitions.length > 0]).toEqual([true, true])
  expect(report).toContain(`${peers} honest peers`)
  expect(report.split('Partition between')).toHaveLength(partitions.length + 1)
})
