/** What `#kernel` means outside Node. The WebAssembly kernel is 370 kB, so a browser's bundle has it only on request. */
export const kernels = (): Record<string, never> => ({})
