/** What `#kernel` means outside Node. The kernel is 370 kB, so a browser's bundle has it only on request. */
export const wasmHash = (): null => null
