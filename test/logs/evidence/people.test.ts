// Who is one person, and who is two.
import { expect, test } from 'vitest'
import { agenda, calendar, card, meeting, peopleIn, said, testMesh } from '../../support/meshes.ts'

async function meshOf(files) {
  const mesh = await testMesh()
  for (const [name, text] of Object.entries(files)) expect((await mesh.take(text, name)).broken).toEqual([])
  return mesh
}

const [HOME, PHONE] = ['EMAIL:home@example.org', 'TEL:555-0100']

test.each([
  [
    'a couple in two files',
    { 'a.vcf': card('FN:Orla Finch', HOME, PHONE), 'a (1).vcf': card('FN:Des Finch', HOME, PHONE) },
    ['Des Finch', 'Orla Finch'],
  ],
  [
    'a couple who share a second address',
    { 'a.vcf': card('FN:Orla', 'EMAIL:o@x.org', HOME) + card('FN:Des', 'EMAIL:d@x.org', HOME) },
    ['Des', 'Orla'],
  ],
  [
    'namesakes in one file',
    { 'a.vcf': card('FN:Jo Smith', PHONE) + card('FN:Jo Smith', 'TEL:555-0199') },
    ['Jo Smith', 'Jo Smith'],
  ],
  [
    'namesakes in two books',
    { 'work.vcf': card('FN:Jo Smith', PHONE), 'club.vcf': card('FN:Jo Smith', 'TEL:555-0199') },
    ['Jo Smith', 'Jo Smith'],
  ],
  [
    'one person with two cards',
    {
      'a.vcf':
        card('UID:1', 'FN:Orla Finch', HOME) + card('UID:2', 'FN:Finch\\, Orla', 'EMAIL:o@x.org', HOME),
    },
    [expect.stringContaining('Orla')],
  ],
  [
    'a new number in a later export',
    { 'contacts.vcf': card('FN:Jo Smith', PHONE), 'contacts (1).vcf': card('FN:Jo Smith', 'TEL:555-0199') },
    ['Jo Smith'],
  ],
  [
    'a new surname',
    { 'a.vcf': card('FN:Noor Haldane', HOME), 'b.vcf': card('FN:Noor Quill', HOME) },
    ['Noor Quill'],
  ],
  [
    'a meeting before the card',
    { 'a.ics': calendar(meeting('m', 'yl')), 'a.vcf': card('FN:Yusuf', HOME, 'EMAIL:YL@example.org') },
    ['Yusuf'],
  ],
  [
    'an address that a card no longer has',
    {
      'a.ics': calendar(meeting('m', 'yl')),
      'a.vcf': card('FN:Yusuf', HOME, 'EMAIL:yl@example.org'),
      'b.vcf': card('FN:Yusuf', HOME),
    },
    ['Yusuf', 'yl'],
  ],
  [
    'companies and groups',
    {
      'a.vcf': [
        ['KIND:org', 'FN:A'],
        ['FN:B', 'X-ABShowAs:COMPANY'],
        ['ORG:C', PHONE],
        ['FN:D', 'N:;;;;', 'ORG:D;'],
        ['KIND:group', 'FN:E'],
        ['FN:Ines', 'ORG:F'],
      ]
        .map((lines) => card(...lines))
        .join(''),
    },
    ['Ines'],
  ],
])('%s', async (_, files, people) => {
  expect(await peopleIn(await meshOf(files))).toEqual(people)
})

test("an edited card keeps the user's word, an old export does not undo it, and a forgotten one stays out", async () => {
  const noor = (...more) => card('FN:Noor', 'BDAY:1988-01-20', PHONE, ...more)
  const mesh = await meshOf({ 'a.vcf': noor() + card('FN:Noor', 'TEL:555-0177') })
  await mesh.write({ type: 'reject' }, [
    (await mesh.list('claims')).find(({ object }) => object === '555-0100').id,
  ])
  expect(await mesh.take(noor(HOME) + card('FN:Noor', 'TEL:555-0177'), 'b.vcf')).toMatchObject({
    updated: 1,
    unchanged: 1,
  })
  expect(await mesh.take(noor(), 'a.vcf')).toMatchObject({ added: [] })
  expect([await said(mesh, 'has_phone'), await said(mesh, 'has_email')]).toEqual([
    ['555-0177'],
    ['home@example.org'],
  ])
  await mesh.forget((await mesh.list('evidence')).at(-1).id)
  expect(await mesh.take(noor(HOME, 'TITLE:Chef'), 'c.vcf')).toMatchObject({ added: [], forgotten: 1 })
  expect(await agenda(mesh, '2027-01-15', 7)).toEqual([])
})

test("an address that the user has split from a card stays apart in the card's next version", async () => {
  const yusuf = (...more) => card('UID:y', 'FN:Yusuf', HOME, 'EMAIL:yl@example.org', ...more)
  const mesh = await meshOf({ 'a.ics': calendar(meeting('m', 'yl')), 'a.vcf': yusuf() })
  await mesh.write({ type: 'split' }, [(await mesh.list('merges'))[0].id])
  await mesh.take(yusuf(PHONE), 'a.vcf')
  expect(await peopleIn(mesh)).toEqual(['Yusuf', 'yl'])
})

test('a placeholder year is no year, and a day that does not exist is no birthday', async () => {
  const days = [
    'BDAY:1604-03-01',
    'BDAY:0000-03-02',
    'BDAY:19000303',
    'BDAY;X-APPLE-OMIT-YEAR=2000:2000-03-04',
    'a.bday;VALUE=date:--03-05',
    'BDAY:1975-03-06T00:00:00Z',
    'BDAY:1975-02-30',
    'BDAY:4501-01-01',
    'BDAY:',
  ]
  const mesh = await meshOf({ 'a.vcf': days.map((line, i) => card(`FN:${i}`, line)).join('') })
  expect(await said(mesh, 'has_birthday')).toEqual([
    '--03-01',
    '--03-02',
    '--03-03',
    '--03-04',
    '--03-05',
    '1975-03-06',
  ])
})
