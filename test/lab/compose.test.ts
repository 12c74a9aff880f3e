// Runs config/compose.yaml with the Containerfile's variables. A host of the lab stands in for each container, and a
// folder for each volume.
import { execFile, spawn } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { promisify } from 'node:util'
import { expect, onTestFinished } from 'vitest'
import { parse } from 'yaml'
import { BUNDLED_MAIN } from '../support/bundle.ts'
import { eventually, labTest } from '../support/lab.ts'
import { scratchDir } from '../support/scratch.ts'

const textOf = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8')
const { setup, ...notaries } = parse(textOf('config/compose.yaml'), { merge: true }).services
const [, , ...variables] = /^ENV .*/m.exec(textOf('Containerfile'))[0].split(' ')

labTest('the Compose file starts four notaries, which make a write final', async (lab) => {
  const [dir, wire] = [scratchDir(), await lab.wire()]
  writeFileSync(`${dir}/joindag`, `#!/bin/sh\nexec "${process.execPath}" "${BUNDLED_MAIN}" "$@"`, {
    mode: 0o755,
  })
  const names = Object.keys(notaries)
  const hosts = await Promise.all(names.map((_, i) => lab.host(wire, `172.18.0.${i + 2}`)))
  for (const host of hosts)
    host.overlay('/etc/hosts', names.map((name, i) => `${hosts[i].ip} ${name}\n`).join(''))

  /** The arguments of `spawn`, with each path in the container made one in the service's own folder. */
  function inContainer(name, host, words) {
    const root = `${dir}/${name}`
    const outside = (text) =>
      text.replaceAll('$$', '$').replace(/(?<=^|[ =])\/(data|network|keys)\b/g, `${root}/$1`)
    const env = {
      ...Object.fromEntries(variables.map((pair) => outside(pair).split('='))),
      HOME: root,
      PATH: `${dir}:${process.env.PATH}`,
    }
    const [program, ...rest] = [...host.through, ...words.map(outside)]
    return [program, rest, { env, stdio: 'ignore' }]
  }
  for (const [name, { volumes }] of Object.entries({ setup, ...notaries }))
    for (const [volume, path] of volumes.map((each) => each.split(':'))) {
      for (const folder of [`${dir}/volumes/${volume}`, `${dir}/${name}${path}`])
        mkdirSync(folder, { recursive: true })
      hosts[Math.max(0, names.indexOf(name))].sh(
        `mount --bind ${dir}/volumes/${volume} ${dir}/${name}${path}`,
      )
    }
  const run = (...args) => promisify(execFile)(...inContainer(...args))

  const said = []
  for (const _ of [1, 2])
    said.push((await run('setup', hosts[0], [...setup.entrypoint, ...setup.command])).stdout)
  expect(said).toEqual([expect.stringContaining('It names 4 notaries'), ''])
  for (const [i, name] of names.entries()) {
    const child = spawn(...inContainer(name, hosts[i], ['joindag', ...notaries[name].command]))
    onTestFinished(() => child.kill('SIGKILL'))
  }
  for (const [i, name] of names.entries())
    await eventually(() => run(name, hosts[i], notaries[name].healthcheck.test.slice(1)).catch(() => false))
  await run('notary1', hosts[0], ['joindag', 'put', 'log', 'demo', 'chat', 'hello', '--wait', 'final'])
  const { stdout } = await run('notary4', hosts[3], ['joindag', 'get', 'log', 'demo', 'chat', '--final'])
  expect(stdout).toContain('"hello"')
  expect((await hosts[0].curl(`http://${hosts[2].ip}:7700/v1/status`)).body.notaries.members).toHaveLength(4)
})
