import { Argument, Command } from 'commander'

import { example } from '../options.ts'
import { print } from '../output.ts'

/** For each command, by its words: what may come next, and its flags. */
type Tree = Map<string, { words: string[]; flags: string[] }>

type Commands = Record<string, { load(): Promise<{ define(command: Command): void }> }>

async function treeOf(commands: Commands): Promise<Tree> {
  const tree: Tree = new Map([['joindag', { words: Object.keys(commands), flags: ['--help', '--version'] }]])
  function add(command: Command, path: string): void {
    const [first] = command.registeredArguments
    const words = [...command.commands.map((inner) => inner.name()), ...(first?.argChoices ?? [])]
    const flags = command.options.filter(({ hidden }) => !hidden).flatMap(({ long }) => long ?? [])
    tree.set(path, { words, flags: [...flags, '--help'] })
    for (const inner of command.commands) add(inner, `${path} ${inner.name()}`)
  }
  for (const [name, { load }] of Object.entries(commands)) {
    const command = new Command(name)
    ;(await load()).define(command)
    add(command, `joindag ${name}`)
  }
  return tree
}

/** Where no word fits, the shell completes a file's name. */
const forBash = (tree: Tree): string => `_joindag_next() {
  case "$1" in
${[...tree].map(([path, { words, flags }]) => `    '${path}') next='${words.join(' ')}' flags='${flags.join(' ')}' ;;`).join('\n')}
    *) return 1 ;;
  esac
}
_joindag() {
  local at=joindag typed="\${COMP_WORDS[COMP_CWORD]}" i next flags
  _joindag_next "$at"
  for ((i = 1; i < COMP_CWORD; i++)); do
    if _joindag_next "$at \${COMP_WORDS[i]}"; then at="$at \${COMP_WORDS[i]}"; else next=; fi
  done
  [[ $typed == -* ]] && next=$flags
  COMPREPLY=($(compgen -W "$next" -- "$typed"))
}
complete -o default -F _joindag joindag`

function forFish(tree: Tree): string {
  const lines = [...tree].flatMap(([path, { words, flags }]) => {
    const typed = path.replace(/^joindag/, '\\S+')
    const when = (pattern: string): string =>
      `-n 'string match -qr "${pattern}" -- (commandline -opc | string join " ")'`
    const isLeaf = ![...tree.keys()].some((other) => other.startsWith(`${path} `))
    return [
      ...(words.length > 0 ? [`complete -c joindag -f ${when(`^${typed}\\$`)} -a '${words.join(' ')}'`] : []),
      `complete -c joindag ${when(`^${typed}${isLeaf ? '( |\\$)' : '( -|\\$)'}`)} ${flags.map((flag) => `-l ${flag.slice(2)}`).join(' ')}`,
    ]
  })
  return lines.join('\n')
}

const SHELLS: Record<string, (tree: Tree) => string> = {
  bash: forBash,
  zsh: (tree) =>
    `autoload -Uz compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit\n${forBash(tree)}`,
  fish: forFish,
}

export function define(command: Command, commands: Commands): void {
  example(
    command,
    'joindag completion bash > /etc/bash_completion.d/joindag',
    'joindag completion zsh > ~/.joindag.zsh && echo "source ~/.joindag.zsh" >> ~/.zshrc',
    'joindag completion fish > ~/.config/fish/completions/joindag.fish',
  )
    .addArgument(new Argument('<shell>').choices(Object.keys(SHELLS)))
    .action(async (shell: string) => print(...SHELLS[shell]!(await treeOf(commands)).split('\n')))
}
