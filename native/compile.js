// Compiles the kernel with the C compiler alone. node-gyp would also need Python and make, and would download headers.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

export const FOLDER = fileURLToPath(new URL('.', import.meta.url))
export const SOURCES = ['kernel.c', 'avx512.c', 'avx2.c', 'sha-ni.c', 'armv8.c']

/** Returns what went wrong, or null. `CC` may name the compiler, with arguments of its own. */
export function compile(output, args, { compiler = process.env.CC || 'cc', arch = process.arch } = {}) {
  const [program, ...own] = compiler.trim().split(/\s+/)
  const flags = [
    '-std=gnu11',
    '-O2',
    '-Wall',
    '-Wextra',
    ...(arch === 'arm64' ? ['-march=armv8-a+crypto'] : []),
  ]
  const { error, status, stderr } = spawnSync(
    program,
    [...own, ...flags, ...args, ...SOURCES, '-o', output],
    {
      cwd: FOLDER,
      encoding: 'utf8',
    },
  )
  return status === 0 ? null : (error?.message ?? stderr)
}

/** The arguments that make it a module for Node. */
export async function moduleArgs() {
  const { include_dir } = (await import('node-api-headers')).default
  const linking = process.platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : []
  return ['-shared', '-fPIC', '-fvisibility=hidden', ...linking, '-I', include_dir, 'module.c']
}
