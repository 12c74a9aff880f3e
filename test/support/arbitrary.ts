import fc from 'fast-check'

/** LOG keys a few bits apart, so that they meet at every depth, below the stem too, and often repeat. */
export const nearKey = fc
  .array(fc.oneof(fc.integer({ min: 8, max: 255 }), fc.constantFrom(8, 9, 38, 39, 40, 41, 254, 255)), {
    maxLength: 3,
  })
  .map((bits) => {
    const key = new Uint8Array(32).fill(0x5a)
    key[0] = 0x02
    for (const bit of bits) key[bit >> 3] ^= 0x80 >> (bit % 8)
    return key
  })

export const entryBatches = fc.array(
  fc.array(fc.record({ key: nearKey, value: fc.uint8Array({ maxLength: 4 }) }), { maxLength: 8 }),
  { minLength: 1, maxLength: 4 },
)

/** Valid bytes with a few edits, which reach far deeper into a decoder than noise does. */
export const mutationsOf = (samples) =>
  fc
    .tuple(
      fc.constantFrom(...samples),
      fc.array(
        fc.record({
          kind: fc.constantFrom('set', 'set', 'cut', 'insert', 'drop'),
          at: fc.nat(),
          byte: fc.nat(255),
        }),
        { minLength: 1, maxLength: 3 },
      ),
    )
    .map(([sample, edits]) => {
      const bytes = [...sample]
      for (const { kind, at, byte } of edits) {
        const place = at % (bytes.length + 1)
        if (kind === 'set') bytes[place] = byte
        if (kind === 'cut') bytes.length = place
        if (kind === 'insert') bytes.splice(place, 0, byte)
        if (kind === 'drop') bytes.splice(place, 1)
      }
      return Uint8Array.from(bytes)
    })
