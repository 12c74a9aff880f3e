// One call of the kernel as a program, for a processor that we can emulate but have no Node for. Its arguments are the
// function's name and its numbers, its arrays come on stdin with a length before each, and its result goes to stdout.
#include <stdio.h>
#include <stdlib.h>

#include "kernel.h"

static Bytes next_array(void) {
  uint32_t length;
  if (fread(&length, 4, 1, stdin) != 1) exit(1);
  uint8_t *at = malloc(length);
  if (fread(at, 1, length, stdin) != length) exit(1);
  return (Bytes){at, length};
}

int main(int count, char **words) {
  const Engine *engine = engine_at(0);
  if (!engine || count < 2) return 1;
  if (!strcmp(words[1], "name")) return puts(engine->name) < 0;
  Bytes first = next_array();
  if (!strcmp(words[1], "hash")) {
    Cell digest;
    return !hash_alone(first, digest) || !fwrite(digest, sizeof digest, 1, stdout);
  }
  Bytes second = next_array(), third = next_array();
  if (!strcmp(words[1], "climb")) {
    Bytes climbs = next_array();
    return climb(engine, first, second, (Cell *)third.at, third.length / sizeof(Cell), (const Climb *)climbs.at,
                 climbs.length / sizeof(Climb)) ||
           !fwrite(third.at, third.length, 1, stdout);
  }
  uint64_t failed;
  return search(engine, first, second, third, atoll(words[2]), atoll(words[3]), atoll(words[4]), &failed) ||
         printf("%llu", (unsigned long long)failed) < 0;
}
