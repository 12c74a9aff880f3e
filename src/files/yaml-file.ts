import type * as z from 'zod'
import { MAX_YAML_LENGTH, YamlText } from '../runtime/yaml-text.ts'
import { readText } from './text-file.ts'

export async function openYamlFile(path: string): Promise<YamlText> {
  return new YamlText(path, await readText(path, MAX_YAML_LENGTH))
}

export async function readYamlFile<T>(path: string, schema: z.ZodType<T>): Promise<T> {
  return (await openYamlFile(path)).parse(schema)
}
