function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, i) => i)
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1]
    for (let j = 0; j < b.length; j++)
      next.push(Math.min(row[j]! + Number(a[i] !== b[j]), row[j + 1]! + 1, next[j]! + 1))
    row = next
  }
  return row[b.length]!
}

/** Advice for a mistyped word: the known word that was probably meant, or else a list of them all. */
export function suggest(typed: string, known: readonly string[]): string {
  const bare = (word: string): string => word.slice(0, 64).toLowerCase().replace(/[-_]/g, '')
  const distance = (word: string): number => editDistance(bare(typed), bare(word))
  const [nearest] = known.toSorted((a, b) => distance(a) - distance(b))
  return nearest && distance(nearest) <= 2 ? `did you mean "${nearest}"?` : `use one of ${known.join(', ')}`
}
