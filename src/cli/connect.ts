import { type Command, Option } from 'commander'
import { apiUrl, DEFAULT_API } from '../client/endpoint.ts'
import { connect as connectTo, type NodeAddress } from '../files/own-node.ts'
import { dataDirOption, jsonOption, parsedOption } from './options.ts'
import { sendPlainly } from './plain-http.ts'

export const connect: typeof connectTo = (address, more) => connectTo(address, { ...more, send: sendPlainly })

export interface NodeOptions extends NodeAddress {
  json?: boolean
}

export const tokenOption = (): Option =>
  new Option('--token-file <file>', "a copy of the node's api-token").env('JOINDAG_TOKEN_FILE')

export const apiOption = (help: string): Option =>
  parsedOption('--api <host:port>', `${help} (default: ${DEFAULT_API})`, apiUrl).env('JOINDAG_API')

/** The options of a command that talks to a running node. */
export function talksToNode(command: Command, { withToken = false } = {}): Command {
  command
    .addOption(apiOption("the node's API"))
    .addOption(
      dataDirOption(`the node's data directory, which gives its address${withToken ? ' and token' : ''}`),
    )
  if (withToken) command.addOption(tokenOption())
  return command.addOption(jsonOption())
}
