// Checks what the caller asks for, lays out its messages, and hands them to an engine.
#include "kernel.h"

// FIPS 180-4 §4.2.2 and §5.3.3.
const uint32_t ROUND_CONSTANTS[64] = {
  0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
  0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
  0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
  0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
  0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
  0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
  0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
  0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};
static const uint32_t INITIAL_STATE[8] = {
  0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
};

enum { COUNTER_BYTES = 4, MAX_ENGINES = 3 };

/** Those that this processor can run, and the one of them that is quick with a single message. */
static const Engine *engines[MAX_ENGINES], *alone;

/** It runs once, as the module loads, and so before any thread can ask. */
__attribute__((constructor)) static void find_engines(void) {
#if defined(__x86_64__)
  __builtin_cpu_init();
  const Engine *known[] = {&AVX512, &SHA_NI, &AVX2}, *with_instructions = &SHA_NI;
#elif defined(__aarch64__) && !defined(__AARCH64EB__)
  const Engine *known[] = {&ARMV8}, *with_instructions = &ARMV8;
#else
#error "there is no engine for this processor"
#endif
  for (size_t i = 0, found = 0; i < sizeof known / sizeof *known; i++) {
    if (!known[i]->is_supported()) continue;
    engines[found++] = known[i];
    if (known[i] == with_instructions) alone = known[i];
  }
}

const Engine *engine_at(size_t index) { return index < MAX_ENGINES ? engines[index] : NULL; }

/** An empty array may have no address, which memcpy does not allow. */
static void copy(uint8_t *to, Bytes from) {
  if (from.length > 0) memcpy(to, from.at, from.length);
}

/** Runs a message's whole blocks through a new state, and copies out the rest. Returns how long the rest is. */
static size_t begin(const Engine *engine, Bytes message, uint32_t state[8], uint8_t *rest) {
  size_t length = message.length % BLOCK_BYTES, whole = message.length - length;
  memcpy(state, INITIAL_STATE, sizeof INITIAL_STATE);
  if (whole > 0) engine->absorb(state, message.at, whole / BLOCK_BYTES);
  if (length > 0) memcpy(rest, message.at + whole, length);
  return length;
}

/** Pads (§5.1.1) the last `length` bytes of a message of `total`, which zeros follow. Returns the blocks that they fill. */
static size_t pad(uint8_t *rest, size_t length, uint64_t total) {
  size_t blocks = (length + PADDING_BYTES + BLOCK_BYTES - 1) / BLOCK_BYTES;
  rest[length] = 0x80;
  write_word(rest + blocks * BLOCK_BYTES - 8, (uint32_t)(total >> 29));
  write_word(rest + blocks * BLOCK_BYTES - 4, (uint32_t)(total << 3));
  return blocks;
}

bool hash_alone(Bytes message, Cell digest) {
  if (!alone) return false;
  uint32_t state[8];
  uint8_t rest[2 * BLOCK_BYTES] = {0};
  size_t length = begin(alone, message, state, rest);
  alone->absorb(state, rest, pad(rest, length, message.length));
  for (size_t i = 0; i < 8; i++) write_word(digest + 4 * i, state[i]);
  return true;
}

/** The template of `head`, a gap, `middle` and another gap. Returns where the first gap is in it. */
static size_t prepare(const Engine *engine, Template *template, Bytes head, size_t gap, Bytes middle, size_t last_gap) {
  uint8_t rest[sizeof template->words] = {0};
  size_t at = begin(engine, head, template->state, rest), after = gap + middle.length + last_gap;
  copy(rest + at + gap, middle);
  template->blocks = pad(rest, at + after, head.length + after);
  for (size_t i = 0; i < 16 * template->blocks; i++) template->words[i] = read_word(rest + 4 * i);
  return at;
}

static void climb_alone(Bytes prefix, Bytes infix, Cell *cells, Climb climb) {
  uint8_t node[2 * BLOCK_BYTES];
  uint8_t *left = node + prefix.length, *right = left + HASH_BYTES + infix.length;
  copy(node, prefix);
  copy(left + HASH_BYTES, infix);
  Cell hash;
  memcpy(hash, cells[climb.start], HASH_BYTES);
  for (uint32_t bit = climb.from; bit-- > climb.to; climb.sibling = 0) {
    bool is_right = cells[climb.result][bit / 8] >> (7 - bit % 8) & 1;
    memcpy(is_right ? right : left, hash, HASH_BYTES);
    memcpy(is_right ? left : right, cells[climb.sibling], HASH_BYTES);
    hash_alone((Bytes){node, (size_t)(right - node) + HASH_BYTES}, hash);
  }
  memcpy(cells[climb.result], hash, HASH_BYTES);
}

const char *climb(const Engine *engine, Bytes prefix, Bytes infix, Cell *cells, size_t cell_count,
                  const Climb *climbs, size_t count) {
  if (prefix.length + infix.length > 2 * BLOCK_BYTES - 2 * HASH_BYTES - PADDING_BYTES)
    return "a node's prefix and infix are over 55 bytes";
  if (cell_count == 0) return "there is no cell for the empty hash";
  for (const Climb *each = climbs; count > 0 && each < climbs + count; each++) {
    if (each->start >= cell_count || each->sibling >= cell_count || each->result >= cell_count)
      return "a climb names a cell that is not there";
    if (each->from > MAX_DEPTH || each->to >= each->from) return "a climb must go up, from a depth of at most 256";
  }

  // Idle lanes cost as much as busy ones.
  if (alone && count <= 1 + engine->lanes / 4) {
    for (size_t i = 0; i < count; i++) climb_alone(prefix, infix, cells, climbs[i]);
    return NULL;
  }
  Node node;
  node.left_at = prepare(engine, &node.message, prefix, HASH_BYTES, infix, HASH_BYTES);
  node.right_at = node.left_at + HASH_BYTES + infix.length;
  engine->climb(&node, cells, climbs, count);
  return NULL;
}

const char *search(const Engine *engine, Bytes inner, Bytes outer, Bytes nonce, uint32_t bits, uint32_t first,
                   uint64_t count, uint64_t *failed) {
  if (nonce.length != HASH_BYTES) return "a nonce is 32 bytes";
  if (count > ((uint64_t)1 << 32) - first) return "the last counter is over 32 bits";
  Bytes fixed = {nonce.at, nonce.length - COUNTER_BYTES};
  Puzzle puzzle = {.bits = bits};
  puzzle.inner_counter_at = prepare(engine, &puzzle.inner, inner, 0, fixed, COUNTER_BYTES) + fixed.length;
  puzzle.digest_at = prepare(engine, &puzzle.outer, outer, HASH_BYTES, fixed, COUNTER_BYTES);
  puzzle.outer_counter_at = puzzle.digest_at + HASH_BYTES + fixed.length;
  *failed = engine->search(&puzzle, first, count);
  return NULL;
}
