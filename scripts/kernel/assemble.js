import { writeFileSync } from 'node:fs'
import loadWabt from 'wabt'
import { kernelText, LAYOUT, NODE_FORMATS } from './kernel.js'

/** Assembles the kernel into a source file, which git ignores. As text it loads alike in Node and in a bundle. */
export async function writeKernel(path) {
  const module = (await loadWabt()).parseWat('kernel.wat', kernelText(), { simd: true })
  module.validate()
  const base64 = Buffer.from(module.toBinary({}).buffer).toString('base64')
  const lines = [
    '// Made by scripts/kernel/ during the build.',
    `export const LAYOUT = ${JSON.stringify(LAYOUT)}`,
    `export const NODE_FORMATS: string[] = ${JSON.stringify(NODE_FORMATS.map((format) => Object.values(format).join()))}`,
    `export const kernelText = (): string => '${base64}'`,
  ]
  writeFileSync(path, `${lines.join('\n')}\n`)
}
