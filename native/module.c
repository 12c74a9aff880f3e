// The kernel as a Node-API module. src/core/crypto/native.ts loads it, and gives its types.
#define NAPI_VERSION 8
#include <node_api.h>

#include "kernel.h"

/** A call's arguments, to be taken in order. After the first wrong one, `problem` is set. */
typedef struct {
  napi_env env;
  napi_value values[6], *next;
  const Engine *engine;
  const char *problem;
} Call;

static void open_call(Call *call, napi_env env, napi_callback_info info, size_t count) {
  void *engine = NULL;
  napi_status status = napi_get_cb_info(env, info, &count, call->values, NULL, &engine);
  call->env = env;
  call->next = call->values;
  call->engine = engine;
  call->problem = status == napi_ok ? NULL : "its arguments cannot be read";
}

/** The memory of a typed array, which must hold whole items. `count` is how many. */
static void *take_array(Call *call, napi_typedarray_type wanted, size_t elements_per_item, size_t *count) {
  napi_typedarray_type type;
  size_t length;
  void *memory;
  *count = 0;
  if (call->problem) return NULL;
  if (napi_get_typedarray_info(call->env, *call->next++, &type, &length, &memory, NULL, NULL) != napi_ok ||
      type != wanted)
    call->problem = wanted == napi_uint8_array ? "an argument is not a Uint8Array" : "an argument is not a Uint32Array";
  else if (length % elements_per_item != 0)
    call->problem = "an array ends in the middle of an item";
  if (call->problem) return NULL;
  *count = length / elements_per_item;
  return memory;
}

static Bytes take_bytes(Call *call) {
  Bytes bytes;
  bytes.at = take_array(call, napi_uint8_array, 1, &bytes.length);
  return bytes;
}

static uint64_t take_number(Call *call, uint64_t most) {
  double value;
  if (call->problem) return 0;
  if (napi_get_value_double(call->env, *call->next++, &value) == napi_ok && value >= 0 && value <= (double)most &&
      value == (double)(uint64_t)value)
    return (uint64_t)value;
  call->problem = "an argument is not a whole number in its range";
  return 0;
}

static napi_value end_call(Call *call) {
  if (call->problem) napi_throw_range_error(call->env, NULL, call->problem);
  return NULL;
}

/** hash(memory, length): the digest of the first `length` bytes replaces the first 32. */
static napi_value hash_function(napi_env env, napi_callback_info info) {
  Call call;
  size_t room;
  open_call(&call, env, info, 2);
  uint8_t *memory = take_array(&call, napi_uint8_array, 1, &room);
  size_t length = take_number(&call, room);
  if (!call.problem && room < HASH_BYTES) call.problem = "there is no room for the digest";
  if (!call.problem) hash_alone((Bytes){memory, length}, memory);
  return end_call(&call);
}

/** climb(prefix, infix, cells, climbs) */
static napi_value climb_function(napi_env env, napi_callback_info info) {
  Call call;
  size_t cell_count, count;
  open_call(&call, env, info, 4);
  Bytes prefix = take_bytes(&call);
  Bytes infix = take_bytes(&call);
  Cell *cells = take_array(&call, napi_uint8_array, sizeof(Cell), &cell_count);
  const Climb *climbs = take_array(&call, napi_uint32_array, sizeof(Climb) / 4, &count);
  // A result that was written over a climb could undo the checks on it.
  uintptr_t cells_at = (uintptr_t)cells, climbs_at = (uintptr_t)climbs;
  if (count > 0 && cells_at < climbs_at + count * sizeof(Climb) && climbs_at < cells_at + cell_count * sizeof(Cell))
    call.problem = "the cells and the climbs overlap";
  if (!call.problem) call.problem = climb(call.engine, prefix, infix, cells, cell_count, climbs, count);
  return end_call(&call);
}

/** search(inner, outer, nonce, bits, first, count): how many counters fail before one solves the puzzle. */
static napi_value search_function(napi_env env, napi_callback_info info) {
  Call call;
  open_call(&call, env, info, 6);
  Bytes inner = take_bytes(&call);
  Bytes outer = take_bytes(&call);
  Bytes nonce = take_bytes(&call);
  uint32_t bits = (uint32_t)take_number(&call, UINT32_MAX);
  uint32_t first = (uint32_t)take_number(&call, UINT32_MAX);
  uint64_t count = take_number(&call, (uint64_t)1 << 32), failed = 0;
  if (!call.problem) call.problem = search(call.engine, inner, outer, nonce, bits, first, count, &failed);
  napi_value result;
  return call.problem || napi_create_double(env, (double)failed, &result) != napi_ok ? end_call(&call) : result;
}

static bool offer(napi_env env, napi_value object, const char *name, napi_callback callback, const Engine *engine) {
  napi_value function;
  return napi_create_function(env, name, NAPI_AUTO_LENGTH, callback, (void *)engine, &function) == napi_ok &&
         napi_set_named_property(env, object, name, function) == napi_ok;
}

/** It exports an object for each engine that this processor can run, under the engine's name. */
NAPI_MODULE_INIT() {
  Cell unused;
  bool can_hash = hash_alone((Bytes){0}, unused);
  const Engine *engine;
  for (size_t i = 0; (engine = engine_at(i)); i++) {
    napi_value object;
    if (napi_create_object(env, &object) != napi_ok || !offer(env, object, "climb", climb_function, engine) ||
        !offer(env, object, "search", search_function, engine) ||
        (can_hash && !offer(env, object, "hash", hash_function, engine)) ||
        napi_set_named_property(env, exports, engine->name, object) != napi_ok)
      return NULL;
  }
  return exports;
}
