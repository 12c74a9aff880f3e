import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import { manifestFor } from '../../../src/logs/enclave/client/enclave-node.ts'
import { createIdentity } from '../../../src/logs/enclave/rules/identity.ts'
import { EnclaveStore } from '../../../src/logs/enclave/store/enclave-store.ts'
import { alice, bob, codeFrom, commitBy, may, owner, stranger } from '../../support/enclaves.ts'
import { scratchDir } from '../../support/scratch.ts'

const PEOPLE = [owner, alice, bob, stranger]
const CUSTOM = ['A', 'B', 'C']
const TYPES = ['Grant', 'Grant_Push', 'Revoke', 'Revoke_Self', 'Move', 'Force_Move']
const BIT = { Owner: 2n, A: 1n << 32n, B: 1n << 33n, C: 1n << 34n }
const maskOf = (names) => [...names].reduce((mask, name) => mask | BIT[name], 0n)

const person = fc.nat(3)
const role = fc.constantFrom(...CUSTOM, ...CUSTOM, 'Owner', 'Any', 'Nobody')
const roleSet = fc.subarray([...CUSTOM, 'Owner'], { maxLength: 2 })
const entry = fc
  .tuple(
    fc.constantFrom('Owner', 'Owner', 'Any', ...CUSTOM),
    fc.constantFrom('C', 'C', 'C', 'R'),
    fc.constantFrom(...TYPES, '*', '*'),
    fc.subarray([...CUSTOM, 'Owner', 'Any']),
  )
  .map((fields) => may(...fields))
/** `from: null` stands for the roles that the model says the identity has. */
const operation = fc.record({
  type: fc.constantFrom(...TYPES),
  role,
  who: person,
  from: fc.option(roleSet, { freq: 2 }),
  to: roleSet,
})
const step = fc.record({
  actor: fc.oneof(fc.constant(0), person),
  action: fc.oneof(
    { weight: 6, arbitrary: operation },
    { weight: 1, arbitrary: fc.record({ type: fc.constant('Transfer_Owner'), who: person }) },
    {
      weight: 3,
      arbitrary: fc.record({
        type: fc.constant('AC_Bundle'),
        operations: fc.array(operation, { minLength: 1, maxLength: 3 }),
      }),
    },
  ),
})

/** §7 and E7 over sets of names. Returns the event's content, and the state after it or null. */
function model(schema, before, actor, action) {
  const state = before.map((roles) => new Set(roles))
  const { type, role, who, to } = action
  const identity = PEOPLE[who]?.publicKey
  if (type === 'AC_Bundle') {
    let after = state
    const operations = action.operations.map((one) => {
      const result = model(schema, after ?? state, actor, one)
      after &&= result.after
      return { type: one.type, ...result.content }
    })
    return { content: { operations }, after }
  }
  if (type === 'Transfer_Owner')
    return {
      content: { new_owner: identity },
      after: state[actor].delete('Owner') && state[who].add('Owner') ? state : null,
    }
  const entries = schema.filter(
    (e) =>
      [type, '*'].includes(e.event) && e.ops.includes('C') && (e.role === 'Any' || state[actor].has(e.role)),
  )
  const isTarget = (name) => CUSTOM.includes(name) && entries.some((e) => e.target_roles.includes(name))
  if (type.endsWith('Move')) {
    const from = action.from ?? [...state[who]]
    const isAllowed =
      entries.length > 0 &&
      maskOf(from) === maskOf(state[who]) &&
      [...from, ...to].every((name) => (type === 'Move' ? isTarget(name) : name !== 'Owner'))
    state[who] = new Set(to)
    return {
      content: { identity, from: `0x${maskOf(from).toString(16)}`, to: `0x${maskOf(to).toString(16)}` },
      after: isAllowed ? state : null,
    }
  }
  state[type === 'Revoke_Self' ? actor : who][type.startsWith('Grant') ? 'add' : 'delete'](role)
  return {
    content: { role, identity, endpoint: 'https://hooks.invalid/' },
    after: isTarget(role) ? state : null,
  }
}

test('any history of access-control events does what a naive model does, and keeps one Owner', async () => {
  const store = await EnclaveStore.open(scratchDir(), createIdentity())
  onTestFinished(() => store.close())
  const sequence = (edit, commit) =>
    codeFrom(edit.on(commit, edit.signer.publicKey, (log) => log.sequence(commit)))
  const seen = new Set()
  await fc.assert(
    fc.asyncProperty(
      fc.array(entry, { minLength: 3, maxLength: 8 }),
      fc.array(fc.array(step, { minLength: 1, maxLength: 5 }), { minLength: 3, maxLength: 8 }),
      fc.integer({ min: 1, max: 4 }),
      async (entries, groups, size) => {
        const schema = [may('Owner', 'R', 'note', CUSTOM), ...entries]
        const manifest = manifestFor(owner, { schema, roles: { A: [alice.publicKey] }, bundle: { size } })
        await store.write((edit) => sequence(edit, manifest))
        let state = [['Owner'], ['A'], [], []].map((roles) => new Set(roles))
        for (const group of groups) {
          await store.write(async (edit) => {
            for (const { actor, action } of group) {
              const { content, after } = model(schema, state, actor, action)
              const code = await sequence(
                edit,
                commitBy(PEOPLE[actor], manifest.enclave, action.type, content),
              )
              expect(code === 'none', `${action.type} got ${code}`).toBe(after !== null)
              seen.add(`${action.type} ${code === 'none'}`)
              state = after ?? state
            }
          })
          const stored = PEOPLE.map(({ publicKey }) => store.log(manifest.enclave).rolesOf(publicKey))
          expect(stored).toEqual(state.map(maskOf))
          expect(stored.filter((mask) => mask & BIT.Owner)).toHaveLength(1)
        }
      },
    ),
  )
  // Each of the eight types was both taken and refused.
  expect(seen.size).toBe(16)
})
