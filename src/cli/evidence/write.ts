import { createInterface } from 'node:readline/promises'
import type { Command } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { type Draft, Mesh } from '../../logs/evidence/mesh.ts'
import { count, note, ProgressLine, report } from '../output.ts'
import { dataDirOf, lineOf, type MeshOptions, openMesh, subcommand } from './access.ts'

async function agrees(question: string): Promise<boolean> {
  if (!process.stdin.isTTY) throw new Refusal('USAGE', 'there is no terminal to ask at; give --yes')
  const terminal = createInterface({ input: process.stdin, output: process.stderr })
  const answer = await terminal.question(`${question} [y/N] `).catch(() => '')
  terminal.close()
  return /^y(es)?$/i.test(answer.trim())
}

async function mark(id: string, draft: Draft, options: MeshOptions): Promise<void> {
  const mesh = await openMesh(options)
  const op = mesh.detail.record(await mesh.write(draft, [id]))
  const record = draft.type === 'edit' ? op : mesh.detail.record(op.supports[0]!)
  const invalidated = draft.type === 'reject' ? mesh.detail.dependants([record.id]) : []
  report(options, record, () => [
    lineOf(record),
    ...invalidated.map((other) => `  ${lineOf(mesh.detail.record(other))}`),
  ])
}

export function defineWrites(parent: Command): void {
  subcommand(
    parent,
    'init',
    'start a mesh on this device; or with --join, get ready to be paired with one',
    'init --name laptop',
    'init --join',
  )
    .option('--name <name>', "this device's name (default: its host name)")
    .option('--join', "make only this device's key, and print it")
    .action(async (options: MeshOptions & { name?: string; join?: boolean }) => {
      const { user, node } = await openMesh(options, Mesh.init(dataDirOf(options), options))
      if (!user) note('On a device of the mesh, give this key to "joindag evidence pair":')
      report(options, { user, node, dataDir: dataDirOf(options) }, () =>
        user ? [`The mesh of ${user} is in ${dataDirOf(options)}`, `This device is ${node}`] : [node],
      )
    })

  subcommand(
    parent,
    'ingest <paths...>',
    'take in calendars, contacts, mail, photos and other files, or a folder or a .zip of them',
    'ingest calendar.ics contacts.vcf',
    'ingest takeout.zip',
  )
    .option('--again', 'also take items that you have forgotten, and older versions')
    .action(async (paths: string[], options: MeshOptions & { again?: boolean }) => {
      const progress = new ProgressLine()
      const onProgress = (items: number): void =>
        void (items >= 1000 && progress.show('Ingesting', `: ${count(items, 'item')}`))
      const result = await (await openMesh(options))
        .ingest(paths, { ...options, onProgress })
        .finally(() => progress.clear())
      const {
        added,
        updated,
        understood,
        stored,
        unchanged,
        older,
        forgotten,
        derived,
        learned,
        guessed,
        broken,
      } = result
      for (const { where, problem } of broken) note(`Left out ${where}: ${problem}`)
      for (const { where, problem } of guessed) note(`Check ${where}: ${problem}`)
      const kinds = Object.entries(understood).filter(([, many]) => many > 0)
      const types = Object.entries(stored).sort(([, a], [, b]) => b - a)
      report(options, result, () => [
        `Ingested ${count(added.length, 'item')}${updated ? ` (${updated} updated)` : ''}, and derived ${count(derived, 'record')}.`,
        kinds.length > 0 &&
          `Understood: ${kinds.map(([kind, many]) => count(many, kind.slice(0, -1))).join(', ')}.`,
        types.length > 0 &&
          `Only stored, and not read: ${types.map(([type, many]) => count(many, `${type} file`)).join(', ')}.`,
        learned.length > 0 &&
          `Taken as your own: ${learned.join(', ')}. "joindag evidence me --off ADDRESS" undoes that.`,
        unchanged > 0 &&
          `Here already: ${unchanged}.${older ? ` The mesh has a later version of ${older}; --again takes these instead.` : ''}`,
        forgotten > 0 && `Left out, as you have forgotten them: ${forgotten}. --again takes them.`,
      ])
      if (broken.length > 0 && added.length + unchanged + forgotten === 0)
        throw new Refusal('BAD_ITEM', 'nothing could be ingested')
    })

  subcommand(
    parent,
    'me [addresses...]',
    'list your own email addresses, or add some; a meeting that you declined is then not due',
    'me ada@example.org',
  )
    .option('--off', 'say that they are not yours')
    .action(async (addresses: string[], options: MeshOptions & { off?: boolean }) => {
      if (options.off && addresses.length === 0)
        throw new Refusal('USAGE', '--off needs the address that is not yours')
      const mesh = await openMesh(options)
      for (const address of addresses) await mesh.setOwnAddress(address, !options.off)
      report(options, await mesh.ownAddresses(), (own) =>
        own.length > 0 ? own : ['No address is known as yours.'],
      )
    })

  subcommand(
    parent,
    'confirm <id>',
    'vouch for a claim, which makes it a Fact; or mark an action as done',
    'confirm "$CLAIM"',
  ).action((id: string, options: MeshOptions) => mark(id, { type: 'confirm' }, options))
  subcommand(
    parent,
    'reject <id>',
    'deny a claim, an episode or an action, and so all that rests on it',
    'reject "$CLAIM"',
  ).action((id: string, options: MeshOptions) => mark(id, { type: 'reject' }, options))
  subcommand(
    parent,
    'edit <claim> <value>',
    'correct what a claim says',
    'edit "$CLAIM" ada@example.org',
  ).action((id: string, object: string, options: MeshOptions) => mark(id, { type: 'edit', object }, options))
  for (const [type, description] of [
    ['pin', 'keep a record in "today" and first in "context"'],
    ['hide', 'keep a record out of "today" and "context"'],
  ] as const)
    subcommand(parent, `${type} <id>`, description, `${type} "$CLAIM"`)
      .option('--off', 'undo that')
      .action((id: string, options: MeshOptions & { off?: boolean }) =>
        mark(id, { type, on: !options.off }, options),
      )

  subcommand(
    parent,
    'merge <entity> <into>',
    'say that two entities are one',
    'merge "$ADA_AT_WORK" "$ADA"',
  ).action(async (from: string, into: string, options: MeshOptions) => {
    const mesh = await openMesh(options)
    report(options, mesh.detail.record(await mesh.merge(from, into)), (merge) => [lineOf(merge)])
  })
  subcommand(parent, 'split <merge>', 'undo a merge; "list merges" gives its id', 'split "$MERGE"').action(
    (id: string, options: MeshOptions) => mark(id, { type: 'split' }, options),
  )

  subcommand(
    parent,
    'forget <evidence>',
    'withdraw a source: erase its bytes, and invalidate all that rests on it',
    'forget "$EVIDENCE"',
  )
    .option('--yes', 'ask nothing')
    .action(async (id: string, options: MeshOptions & { yes?: boolean }) => {
      const mesh = await openMesh(options)
      const going = mesh.wouldForget(id)
      if (!options.yes && going.evidence.length > 0) {
        for (const other of [...going.evidence, ...going.dependants].slice(0, 40))
          note(lineOf(mesh.detail.record(other)))
        const question = `Forget this, and the ${count(going.dependants.length, 'record')} that rest on it?`
        if (!(await agrees(question))) throw new Refusal('CANCELLED', 'nothing was forgotten')
      }
      report(options, await mesh.forget(id), ({ evidence, dependants }) =>
        evidence.length === 0
          ? ['It is forgotten already.']
          : [
              `Erased its bytes, and invalidated ${count(dependants.length, 'record')}. Other devices follow at their next sync.`,
              'The log still holds the signed ops: its hash, UID, title, times and place, and the names and words derived from it.',
            ],
      )
    })
}
