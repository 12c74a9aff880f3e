/** A package that may be missing: it is optional, has no binary for some platforms, or this is a browser. */
export function loadOptional<Module>(name: string): Module | undefined {
  try {
    return globalThis.process?.getBuiltinModule?.('node:module').createRequire(import.meta.url)(name)
  } catch {
    return undefined
  }
}
