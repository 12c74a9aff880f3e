import { existsSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { messageOf, Refusal } from '../core/refusal.ts'
import { suggest } from '../runtime/suggest.ts'
import censor from './adversaries/censor.ts'
import eclipse from './adversaries/eclipse.ts'
import finalityEdge from './adversaries/finality-edge.ts'
import grinder from './adversaries/grinder.ts'
import late from './adversaries/late.ts'
import liar from './adversaries/liar.ts'
import outweigh from './adversaries/outweigh.ts'
import rewriter from './adversaries/rewriter.ts'
import silent from './adversaries/silent.ts'
import spammer from './adversaries/spammer.ts'
import twoFaced from './adversaries/two-faced.ts'
import withholder from './adversaries/withholder.ts'
import type { Adversary } from './model/actor.ts'

export const BUILT_IN: Record<string, Adversary> = {
  spammer,
  censor,
  withholder,
  late,
  grinder,
  rewriter,
  eclipse,
  liar,
  outweigh,
  'finality-edge': finalityEdge,
  silent,
  'two-faced': twoFaced,
}

export const isPlugInPath = (kind: string): boolean => /[\\/]|\.m?js$/.test(kind)

/** `kind` is a built-in's name or a file's path. A refusal completes the sentence `"kind" …`. */
export async function loadAdversary(kind: string): Promise<Adversary> {
  const refuse = (problem: string): Refusal => new Refusal('BAD_VALUE', problem)
  if (!isPlugInPath(kind)) {
    if (Object.hasOwn(BUILT_IN, kind)) return BUILT_IN[kind]!
    throw refuse(
      `is no built-in adversary, nor a path such as ./mine.mjs; ${suggest(kind, Object.keys(BUILT_IN))}`,
    )
  }
  if (!existsSync(kind)) throw refuse(`names ${kind}, which does not exist`)
  const { default: adversary } = await import(pathToFileURL(kind).href).catch((error) => {
    throw refuse(`does not load as a JavaScript module (.mjs): ${messageOf(error).split('\n')[0]}`)
  })
  if (typeof adversary?.run === 'function') return { defaults: {}, ...adversary }
  throw refuse('must export a default with "defaults" and "run"; start from "joindag sim adversary spammer"')
}
