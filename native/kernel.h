// What the kernel's engines share. An engine is SHA-256 for one family of processors, on several messages at once.
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { HASH_BYTES = 32, BLOCK_BYTES = 64, MAX_DEPTH = 256 };
/** Padding adds at least this much to a message. */
enum { PADDING_BYTES = 9 };

/** A hash, or a path through a tree. */
typedef uint8_t Cell[HASH_BYTES];

/** As src/core/crypto/backend.ts describes it: three cells by their numbers, and two depths. */
typedef struct {
  uint32_t start, sibling, result, from, to;
} Climb;

/** A padded message from the first block that varies, with zeros where it varies. */
typedef struct {
  /** The state after the blocks before that. */
  uint32_t state[8];
  uint32_t words[3 * 16];
  size_t blocks;
} Template;

/** A tree's node, and where in it the children's hashes go. */
typedef struct {
  Template message;
  size_t left_at, right_at;
} Node;

/** `H(outer || H(inner || nonce) || nonce)` must start with `bits` zero bits. A counter ends the nonce. */
typedef struct {
  Template inner, outer;
  size_t inner_counter_at, digest_at, outer_counter_at;
  uint32_t bits;
} Puzzle;

typedef struct {
  const char *name;
  size_t lanes;
  bool (*is_supported)(void);
  /** Runs whole blocks of one message through `state`. */
  void (*absorb)(uint32_t state[8], const uint8_t *blocks, size_t count);
  void (*climb)(const Node *node, Cell *cells, const Climb *climbs, size_t count);
  /** How many counters fail before the first that solves the puzzle: `count` if all do. */
  uint64_t (*search)(const Puzzle *puzzle, uint32_t first, uint64_t count);
} Engine;

extern const Engine AVX512, AVX2, SHA_NI, ARMV8;
extern const uint32_t ROUND_CONSTANTS[64];

/** Some bytes that belong to the caller. */
typedef struct {
  const uint8_t *at;
  size_t length;
} Bytes;

// What kernel.c offers. A function that returns text returns what is wrong with its input, or else NULL.

/** The engines that this processor can run, fastest first, and then NULL. */
const Engine *engine_at(size_t index);
/** False if the processor has no SHA instructions. Vectors do not speed up one message. */
bool hash_alone(Bytes message, Cell digest);
const char *climb(const Engine *engine, Bytes prefix, Bytes infix, Cell *cells, size_t cell_count,
                  const Climb *climbs, size_t count);
const char *search(const Engine *engine, Bytes inner, Bytes outer, Bytes nonce, uint32_t bits, uint32_t first,
                   uint64_t count, uint64_t *failed);

// Every processor that has an engine is little-endian, and SHA-256 is not.

static inline uint32_t read_word(const uint8_t *bytes) {
  uint32_t word;
  memcpy(&word, bytes, 4);
  return __builtin_bswap32(word);
}

static inline void write_word(uint8_t *bytes, uint32_t word) {
  word = __builtin_bswap32(word);
  memcpy(bytes, &word, 4);
}
