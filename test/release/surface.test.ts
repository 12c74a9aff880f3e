// The first promise. After a release these reports may only grow; `npx vitest run surface -u` rewrites them.
import { fileURLToPath } from 'node:url'
import { Command } from 'commander'
import { expect, test } from 'vitest'
import { COMMANDS } from '../../src/cli/command-table.ts'
import { ENC_ROUTES } from '../../src/logs/enclave/host/described.ts'
import { attestNode } from '../support/attestations.ts'
import { libraryReport } from '../support/declarations.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const reference = (name) => `${ROOT}docs/reference/${name}`

test('the library is as its report says', async () => {
  await expect(libraryReport(ROOT)).toMatchFileSnapshot(reference('library.txt'))
})

test('the commands are as their report says, and each has an example', async () => {
  const lines = []
  function describe(command, words) {
    const line = [
      ...words,
      ...command.registeredArguments.map((argument) =>
        argument.required ? `<${argument.name()}>` : `[${argument.name()}]`,
      ),
    ]
    const options = command.options.map(({ flags, envVar }) => `  ${flags}${envVar ? `  $${envVar}` : ''}`)
    lines.push([line.join(' '), ...options].join('\n'))
    let help = ''
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp()
    expect(help).toMatch(/\nExample:\n {2}joindag /)
    for (const inner of command.commands) describe(inner, [...words, inner.name()])
  }
  for (const [name, { load }] of Object.entries(COMMANDS)) {
    const command = new Command(name)
    ;(await load()).define(command)
    describe(command, ['joindag', name])
  }
  await expect(`${lines.join('\n\n')}\n`).toMatchFileSnapshot(reference('commands.txt'))
})

test('both APIs are as their OpenAPI documents say', async () => {
  const node = await attestNode({ enclaveApi: '127.0.0.1:0', registry: true })
  for (const [url, name] of [
    [`${node.url}/v1`, 'node-api.json'],
    [`http://${node.enclaves.address}`, 'enclave-api.json'],
  ]) {
    const document = await (await fetch(`${url}/openapi.json`)).json()
    await expect(`${JSON.stringify(document, null, 1)}\n`).toMatchFileSnapshot(reference(name))
  }
  const described = ENC_ROUTES.map(({ method, path }) => `${method} ${path.replace(/:\w+/g, ':id')}`)
  expect(described.sort()).toEqual([...node.enclaves.host.api.routes.keys()].sort())
})
