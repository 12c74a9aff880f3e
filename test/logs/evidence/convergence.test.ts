import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Refusal } from '../../../src/core/refusal.ts'
import { readOp } from '../../../src/logs/evidence/rules/op.ts'
import { resolveMerges } from '../../../src/logs/evidence/rules/state.ts'
import { all, calendar, meeting, pairedWith, testMesh } from '../../support/meshes.ts'
import { isSoak } from '../../support/nodes.ts'

const GUESTS = ['ada', 'bob', 'cy']
const KINDS = ['evidence', 'entities', 'claims', 'episodes', 'actions', 'merges']

async function pick(mesh, kind, n) {
  const records = await mesh.list(kind)
  if (records.length === 0) throw new Refusal('NONE', 'nothing to pick')
  return records[n % records.length].id
}

const STEPS = {
  ingest: (mesh, a, b) => mesh.take(calendar(meeting(`e${a % 6}`, GUESTS[b % 3]))),
  forget: async (mesh, a) => mesh.forget(await pick(mesh, 'evidence', a)),
  derive: async (mesh, a, b) =>
    mesh.write({ type: 'claim', subject: null, predicate: 'likes', object: `${a}` }, [
      await pick(mesh, 'claims', a),
      await pick(mesh, 'evidence', b),
    ]),
  judge: async (mesh, a, b) =>
    mesh.write(
      [
        { type: 'confirm' },
        { type: 'reject' },
        { type: 'edit', object: 'x' },
        { type: 'status', status: 'Disputed' },
        { type: 'pin' },
      ][b % 5],
      [await pick(mesh, 'claims', a)],
    ),
  merge: async (mesh, a, b) => mesh.merge(await pick(mesh, 'entities', a), await pick(mesh, 'entities', b)),
  split: async (mesh, a) => mesh.write({ type: 'split' }, [await pick(mesh, 'merges', a)]),
  revoke: (mesh, a) => mesh.revoke(['second', 'third'][a % 2]),
  hear: (mesh, a, _, meshes) => mesh.pull(meshes[a % 3]),
}
const WEIGHTED = [...Object.keys(STEPS), 'ingest', 'derive', 'judge', 'merge', 'merge', 'hear', 'hear']
const HISTORIES = isSoak ? 300 : 6

test('three devices that get the same ops in any order, with repeats, end alike, and like a rebuild', {
  timeout: 120_000 + HISTORIES * 3000,
}, async () => {
  const step = fc.tuple(fc.constantFrom(...WEIGHTED), fc.nat(2), fc.nat(29), fc.nat(29))
  const seen = { voided: 0, conflicts: 0, lateDependants: 0 }
  await fc.assert(
    fc.asyncProperty(
      fc.array(step, { minLength: 25, maxLength: 35 }),
      fc.infiniteStream(fc.noBias(fc.nat())),
      async (steps, random) => {
        let clock = Date.UTC(2030, 0)
        const skewed = (ms) => ({ now: () => clock + ms })
        const first = await testMesh(skewed(0))
        await first.take(calendar(...GUESTS.map((guest, i) => meeting(`e${i}`, guest))))
        const second = await pairedWith(first, { name: 'second' }, skewed(-25))
        const meshes = [first, second, await pairedWith(second, { name: 'third' }, skewed(25))]
        for (const mesh of meshes) for (const other of meshes) await mesh.pull(other)
        // Each history starts with three merges that go round.
        for (const [name, device, a, b] of [...meshes.map((_, i) => ['merge', i, i, i + 1]), ...steps]) {
          clock += 10
          await STEPS[name](meshes[device], a, b, meshes).catch((error) =>
            expect(error).toBeInstanceOf(Refusal),
          )
        }

        const written = (await Promise.all(meshes.map((mesh) => all(mesh.ops())))).flat()
        const views = []
        for (const mesh of meshes) {
          const shuffled = written
            .map((op) => [random.next().value, op])
            .sort(([a], [b]) => a - b)
            .map(([, op]) => op)
          while (shuffled.length > 0) await mesh.receive(shuffled.splice(0, 1 + (random.next().value % 30)))
          const lists = await Promise.all(KINDS.map((kind) => mesh.list(kind, { all: true })))
          const { problems, digest } = await mesh.verify()
          expect(problems).toEqual([])
          views.push([digest, lists.flat().map((record) => ({ ...record, hasBytes: null }))])
        }
        expect(views).toEqual([views[0], views[0], views[0]])

        // The naive rule: whatever has a forgotten or rejected record anywhere below it is invalid, and nothing else is.
        const { nodes } = await first.graph.around(undefined, { limit: Infinity })
        const byId = new Map(nodes.map((node) => [node.id, node]))
        const isUndermined = ({ supports }) =>
          supports.some(
            (id) => ['forgotten', 'rejected'].includes(byId.get(id).state) || isUndermined(byId.get(id)),
          )
        for (const node of nodes) expect(node.state === 'invalid').toBe(isUndermined(node))
        const ops = written.map(readOp)
        seen.voided += ops.filter(({ op_id, payload }) => payload.type === 'claim' && !byId.has(op_id)).length
        seen.conflicts +=
          (await first.list('merges', { all: true })).filter(({ state }) => state === 'live').length -
          (await first.list('merges')).length
        for (const { payload, supports, op_id } of ops)
          if (payload.type === 'tombstone' && first.device.projection.vertex(op_id))
            seen.lateDependants += first.detail.dependants(supports).length - payload.dependants.length
        for (const mesh of meshes) await mesh.close()
      },
    ),
    { numRuns: HISTORIES, endOnFailure: true },
  )
  expect(
    Object.values(seen).every((count) => count > 0),
    JSON.stringify(seen),
  ).toBe(true)
})

test('of merges that conflict or go round, the greater OpId wins', () => {
  const merge = (op_id, from, into) => ({ op_id, payload: { from, into } })
  const { rootOf, inEffect } = resolveMerges([
    merge('2', 'b', 'c'),
    merge('1', 'a', 'b'),
    merge('3', 'c', 'a'),
    merge('0', 'b', 'd'),
  ])
  expect([inEffect, ['a', 'b', 'c', 'd'].map(rootOf)]).toEqual([
    ['3', '2'],
    ['a', 'a', 'a', 'd'],
  ])
})
