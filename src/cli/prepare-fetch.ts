import { setFlagsFromString } from 'node:v8'

/** Roughly, the bytes of a WebAssembly function that run before V8 optimises it. Busy code gets there within 100 ms. */
const TIERING_BUDGET = 100_000_000

/**
 * Call this before a command's first request. Node's `fetch` parses HTTP in WebAssembly, which V8 would start to
 * optimise after one answer. That takes longer than all the rest of a short command, and the process cannot exit until
 * it is done. This is for the commands alone: a library leaves its host's flags be.
 */
export function prepareFetch(): void {
  // This loads `fetch` first, because Node's compiled copy of it is good only under the flags that it started with.
  void Response
  setFlagsFromString(`--wasm-tiering-budget=${TIERING_BUDGET}`)
}
