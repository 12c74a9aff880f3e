// What a program can see of the package: each entry point's exports, and every declaration that they lead to.
import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { SETTINGS } from '../../src/node/settings.ts'

const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|type|const|function) (\w+)/

/** The compiler orders the settings by the files that declare them. The report keeps the order of `--help`. */
function inHelpOrder(statement) {
  const [first, ...members] = statement.trim().split('\n')
  const place = (line) => Object.keys(SETTINGS).indexOf(/\w+/.exec(line)[0])
  const last = members.pop()
  return [first, ...members.sort((a, b) => place(a) - place(b)), last].join('\n')
}

function read(path) {
  const text = readFileSync(path, 'utf8')
    .replace(/^\s*\/\*\*[\s\S]*?\*\/\n/gm, '')
    .replace(/^\s*#private;\n/gm, '')
  const [own, imported, exported] = [new Map(), new Map(), []]
  for (const given of text.split(/\n(?=[a-z])/)) {
    const statement = given.startsWith('export declare const SETTINGS:') ? inHelpOrder(given) : given
    const [, verb, names, from] =
      /^(import|export) (?:type )?\{([^}]*)\} from '(\..*)\.[jt]s'/.exec(statement) ?? []
    for (const name of names
      ?.split(',')
      .map((part) => part.replace('type ', '').trim())
      .filter(Boolean) ?? []) {
      imported.set(name, join(dirname(path), `${from}.d.ts`))
      if (verb === 'export') exported.push(name)
    }
    const [, name] = DECLARATION.exec(statement) ?? []
    if (name)
      own.set(name, [...(own.get(name) ?? []), statement.replace(/^(export )?(declare )?/, '').trim()])
    if (name && statement.startsWith('export')) exported.push(name)
  }
  return { own, imported, exported }
}

export function libraryReport(root) {
  const { name: own, exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const found = new Map()
  function follow(path, name) {
    const file = read(path)
    const text = file.own.get(name)?.join('\n')
    if (!text) return file.imported.has(name) && follow(file.imported.get(name), name)
    if (found.has(text)) return
    found.set(text, name)
    for (const word of new Set(text.match(/\b[A-Za-z]\w*\b(?!\??[:(])/g)))
      if (file.own.has(word) || file.imported.has(word)) follow(path, word)
  }
  const entries = Object.entries(exports).flatMap(([subpath, { types }]) => {
    const names = types ? [...new Set(read(join(root, types)).exported)].sort() : []
    for (const name of names) follow(join(root, types), name)
    return types ? `${own}${subpath.slice(1)}: ${names.join(', ')}` : []
  })
  const declarations = [...found].sort(([a, first], [b, second]) => (first + a < second + b ? -1 : 1))
  return `${[...entries, ...declarations.map(([text]) => text.replace(/import\(".*?"\)\./g, ''))].join('\n\n')}\n`
}
