import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'
import { Mesh } from '../../src/exports/evidence.ts'
import { scratchDir } from './scratch.ts'

export const SAMPLE = fileURLToPath(new URL('../../examples/calendar.ics', import.meta.url))

export async function all(items) {
  const found = []
  for await (const item of items) found.push(item)
  return found
}

export async function testMesh(options = {}, dir = scratchDir()) {
  const mesh = await Mesh.init(dir, { name: 'first', ...options })
  onTestFinished(() => mesh.close())
  const list = (kind, more = {}) => all(mesh.detail.list(kind, more))
  return Object.assign(mesh, {
    dir,
    list,
    summaries: async (kind) => (await list(kind)).map(({ summary }) => summary),
    take: (text, name = 'a.ics', more = {}) => mesh.ingest([saved(name, text)], more),
    /** Takes every op of another device, whatever it may read. */
    pull: async (other) => mesh.receive(await all(other.ops())),
    digest: () => mesh.device.projection.digest(),
  })
}

export async function pairedWith(issuer, narrowing = {}, options = {}) {
  const mesh = await testMesh({ join: true, ...options })
  await mesh.accept(await issuer.invite(mesh.node, narrowing))
  return mesh
}

export function saved(name, content) {
  const path = join(scratchDir(), name)
  writeFileSync(path, content)
  return path
}

export const event = (uid, ...more) => ['BEGIN:VEVENT', `UID:${uid}`, ...more, 'END:VEVENT'].join('\r\n')
export const meeting = (uid, guest = 'ada', title = `Meeting ${uid}`) =>
  event(
    uid,
    'DTSTART:20300105T100000Z',
    `SUMMARY:${title}`,
    `ATTENDEE;CN=${guest}:mailto:${guest}@example.org`,
  )
export const calendar = (...parts) =>
  ['BEGIN:VCALENDAR', 'VERSION:2.0', ...parts, 'END:VCALENDAR', ''].join('\r\n')
export const contact = (name, ...more) =>
  ['BEGIN:VCARD', 'VERSION:3.0', `FN:${name}`, `EMAIL:${name}@example.org`, ...more, 'END:VCARD', ''].join(
    '\r\n',
  )

/** Whether any file under the folder has this text in it. */
export const isOnDisk = (dir, text) =>
  readdirSync(dir, { recursive: true })
    .map((name) => join(dir, name))
    .some((path) => statSync(path, { throwIfNoEntry: false })?.isFile() && readFileSync(path).includes(text))

/** A file in the form in which a real program exports it. */
export const exported = (name) => fileURLToPath(new URL(`../logs/evidence/exports/${name}`, import.meta.url))

/** What is due in so many days from a date, as lines of "start summary", in order of time. */
export async function agenda(mesh, date, days, zone = 'UTC') {
  const due = await mesh.salience.today({ now: Date.parse(date), days, zone, limit: 1000 })
  return due.map(({ start, summary }) => `${start?.slice(0, 16)} ${summary}`).sort()
}

export const peopleIn = async (mesh) =>
  (await mesh.list('entities'))
    .filter(({ entity_type }) => entity_type === 'person')
    .map(({ name }) => name)
    .sort()

export const said = async (mesh, wanted) =>
  (await mesh.list('claims')).filter(({ predicate }) => predicate === wanted).map(({ object }) => object)

export const card = (...lines) => ['BEGIN:VCARD', 'VERSION:3.0', ...lines, 'END:VCARD', ''].join('\r\n')
