import { homedir } from 'node:os'
import { join } from 'node:path'
import type { Command } from 'commander'
import { Mesh } from '../../logs/evidence/mesh.ts'
import type { Described, Entity } from '../../logs/evidence/views/detail.ts'
import { atEnd } from '../exit.ts'
import { dataDirOption, type Help, jsonOption, subcommandOf } from '../options.ts'

export interface MeshOptions {
  dataDir?: string
  json?: boolean
}

export const dataDirOf = ({ dataDir }: MeshOptions): string =>
  dataDir ?? join(process.env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'joindag')

export function subcommand(parent: Command, ...help: Help): Command {
  return subcommandOf(parent, ...help)
    .addOption(dataDirOption('where the mesh is kept (default: joindag in your data directory)'))
    .addOption(jsonOption())
}

/** Opens the mesh, and closes it when the command ends. */
export async function openMesh(options: MeshOptions, opening = Mesh.open(dataDirOf(options))): Promise<Mesh> {
  const mesh = await opening
  atEnd(() => mesh.close())
  return mesh
}

export function lineOf(record: Described | Entity): string {
  const notes = ['status' in record && record.status, record.state !== 'live' && record.state].filter(Boolean)
  return `${record.id}  ${record.kind}${notes.length > 0 ? ` (${notes.join(', ')})` : ''}  ${record.summary}`
}
