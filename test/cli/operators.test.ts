// What an operator's other tools see: a shell that completes, and Prometheus.
import { execFileSync, spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { dirOf, notarisedNetwork } from '../support/notaries.ts'
import { joindag } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

const has = (program) => !spawnSync(program, ['--version']).error

const ASK = {
  bash: (line) =>
    `COMP_WORDS=(${line
      .split(' ')
      .map((word) => `'${word}'`)
      .join(' ')}); COMP_CWORD=${line.split(' ').length - 1}; _joindag; printf '%s\\n' "\${COMPREPLY[@]}"`,
  fish: (line) => `complete -C '${line}'`,
}

for (const shell of Object.keys(ASK))
  test.skipIf(!has(shell))(`${shell} completes commands, their choices and their flags`, async () => {
    const cwd = scratchDir()
    writeFileSync(`${cwd}/script`, (await joindag(['completion', shell])).stdout)
    const after = (line) =>
      execFileSync(shell, ['-c', `source ./script; ${ASK[shell](line)}`], { cwd, encoding: 'utf8' })
        .split('\n')
        .filter(Boolean)
        .sort()
    expect(after('joindag pu')).toEqual(['publish', 'put'])
    expect(after('joindag evidence list e')).toEqual(['entities', 'episodes', 'evidence'])
    expect(after('joindag run --data-dir d --notar')).toEqual(['--notary'])
    expect(after('joindag evidence ingest a.ics --ag')).toEqual(['--again'])
  })

test('status gives the version of the node', async () => {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
  const { url } = await testNode(networkAt(0, HOUR_MS))
  expect((await joindag(['status', '--api', url])).stdout).toMatch(
    new RegExp(`^version +joindag ${version}$`, 'm'),
  )
})

test.skipIf(!has('promtool'))('the metrics of a notary with every service pass promtool', async () => {
  const services = { attest: true, enclaveApi: '127.0.0.1:0', registry: true, notary: true }
  const node = await testNode(notarisedNetwork('a', 200), { dataDir: await dirOf('a'), ...services })
  await expect.poll(async () => (await node.client.status()).finalEpoch, { timeout: 60_000 }).not.toBeNull()
  const input = await (await fetch(`${node.url}/metrics`)).text()
  const { status, stdout, stderr } = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' })
  expect([status, stdout + stderr, input.includes('joindag_work_seconds_bucket')]).toEqual([0, '', true])
})
