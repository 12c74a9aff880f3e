// Writes SHA-256's compression function as straight-line WebAssembly text, four messages wide.
// A word is a JavaScript number when it is the same in every lane and known now, and otherwise the text of a
// v128 expression. Arithmetic on known words is done here, so padding and empty children cost nothing later.

function primes(count) {
  const found = []
  for (let n = 2; found.length < count; n++) if (found.every((prime) => n % prime)) found.push(n)
  return found
}

const fraction = (root) => Math.floor((root % 1) * 2 ** 32) | 0

// FIPS 180-4, §4.2.2 and §5.3.3.
const K = primes(64).map((prime) => fraction(Math.cbrt(prime)))
export const INITIAL_STATE = primes(8).map((prime) => fraction(Math.sqrt(prime)))

// Scratch memory, in vectors: the message schedule, and then each round's `a` and `e`.
const A_SLOTS = 64
const E_SLOTS = A_SLOTS + 68
export const SCRATCH_BYTES = 16 * (E_SLOTS + 68)
/** How many rounds before its use a schedule word is made, which gives the CPU other work while a round waits. */
const SCHEDULE_LEAD = 6

const isKnown = (word) => typeof word === 'number'

/** Known words live in memory, since V8 builds a v128 constant from several instructions each time. */
export class Constants {
  #addresses = new Map()

  constructor(base) {
    this.base = base
  }

  load(word) {
    if (!this.#addresses.has(word)) this.#addresses.set(word, this.base + 16 * this.#addresses.size)
    return `(v128.load offset=${this.#addresses.get(word)} (i32.const 0))`
  }

  get end() {
    return this.base + 16 * this.#addresses.size
  }

  get text() {
    const bytes = new Uint8Array(
      Int32Array.from([...this.#addresses.keys()].flatMap((word) => [word, word, word, word])).buffer,
    )
    return `(data (i32.const ${this.base}) "${[...bytes].map((byte) => `\\${byte.toString(16).padStart(2, '0')}`).join('')}")`
  }
}

/** The body of one function. */
export class Body {
  #lines = []
  #locals = 0
  #constants
  #scratch

  /** `scratch` is the address of SCRATCH_BYTES that the function may overwrite. */
  constructor(constants, scratch) {
    this.#constants = constants
    this.#scratch = scratch
  }

  get text() {
    const locals = Array.from({ length: this.#locals }, (_, n) => `(local $v${n} v128)`)
    return [...locals, ...this.#lines].join('\n')
  }

  emit(line) {
    this.#lines.push(line)
  }

  vector(word) {
    return isKnown(word) ? this.#constants.load(word) : word
  }

  /** Computes a word once, for several uses. */
  keep(word) {
    if (isKnown(word)) return word
    const name = `$v${this.#locals++}`
    this.emit(`(local.set ${name} ${word})`)
    return `(local.get ${name})`
  }

  /** Stores a word in a scratch slot, and returns the expression that loads it. */
  #park(slot, word) {
    if (isKnown(word)) return word
    const place = `offset=${this.#scratch + 16 * slot} (i32.const 0)`
    this.emit(`(v128.store ${place} ${word})`)
    return `(v128.load ${place})`
  }

  /** Terms are added in order, so the one that is ready last goes last. */
  add(...words) {
    const known = words.filter(isKnown).reduce((sum, word) => (sum + word) | 0, 0)
    const rest = words.filter((word) => !isKnown(word))
    if (rest.length === 0) return known
    return (known ? [this.vector(known), ...rest] : rest).reduce((sum, word) => `(i32x4.add ${sum} ${word})`)
  }

  /** To the right, or to the left if `bits` is negative. */
  shift(word, bits) {
    if (isKnown(word)) return bits < 0 ? word << -bits : (word >>> bits) | 0
    return bits === 0 ? word : `(i32x4.${bits < 0 ? 'shl' : 'shr_u'} ${word} (i32.const ${Math.abs(bits)}))`
  }

  #bitwise(name, fold, a, b) {
    return isKnown(a) && isKnown(b) ? fold(a, b) : `(v128.${name} ${this.vector(a)} ${this.vector(b)})`
  }

  #xor(a, b) {
    return this.#bitwise('xor', (x, y) => x ^ y, a, b)
  }

  #and(a, b) {
    return this.#bitwise('and', (x, y) => x & y, a, b)
  }

  /** The four sigma functions. WebAssembly has no vector rotation, so each is two shifts. */
  #sigma(word, rotations, shift) {
    const x = this.keep(word)
    const right = (bits) => (isKnown(x) ? x >>> bits : `(i32x4.shr_u ${x} (i32.const ${bits}))`)
    const left = (bits) => (isKnown(x) ? x << bits : `(i32x4.shl ${x} (i32.const ${bits}))`)
    const [p, q, r] = [
      ...rotations.map((bits) => this.#xor(right(bits), left(32 - bits))),
      ...(shift ? [right(shift)] : []),
    ]
    return this.#xor(this.#xor(p, q), r)
  }

  /**
   * A word in a register for the next rounds, and in memory for later ones. The store also pins its round in
   * place: V8 keeps loads in order but puts arithmetic as late as it can, which would spill every load.
   */
  #remember(slot, word) {
    const held = this.keep(word)
    return { held, parked: this.#park(slot, held) }
  }

  /** FIPS 180-4, §6.2.2. Returns the next state. */
  compress(state, block) {
    const w = block.map((word, t) => this.#park(t, word))
    // Each round's two results, oldest first: the last four of `as` are d, c, b and a, and of `es` h, g, f and e.
    const as = [3, 2, 1, 0].map((word, i) => this.#remember(A_SLOTS + i, state[word]))
    const es = [7, 6, 5, 4].map((word, i) => this.#remember(E_SLOTS + i, state[word]))
    let bXorC = this.keep(this.#xor(as[2].held, as[1].held))
    for (let t = 0; t < 64; t++) {
      const ahead = t + SCHEDULE_LEAD
      if (ahead >= 16 && ahead < 64) {
        const sigmas = [this.#sigma(w[ahead - 15], [7, 18], 3), this.#sigma(w[ahead - 2], [17, 19], 10)]
        w[ahead] = this.#park(ahead, this.add(w[ahead - 16], w[ahead - 7], ...sigmas))
      }
      const [d, , b, a] = as.slice(t)
      const [h, g, f, e] = es.slice(t)
      const choice = this.#xor(this.#and(this.#xor(f.held, g.held), e.held), g.held)
      const aXorB = this.keep(this.#xor(a.held, b.held))
      const majority = this.#xor(this.#and(aXorB, bXorC), b.held)
      const t1 = this.keep(this.add(K[t], w[t], h.parked, choice, this.#sigma(e.held, [6, 11, 25])))
      es.push(this.#remember(E_SLOTS + 4 + t, this.add(d.parked, t1)))
      as.push(this.#remember(A_SLOTS + 4 + t, this.add(majority, t1, this.#sigma(a.held, [2, 13, 22]))))
      bXorC = aXorB
    }
    return [as, es].flatMap((list) =>
      [3, 2, 1, 0].map((i) => this.keep(this.add(list[i].parked, list[64 + i].held))),
    )
  }
}
