import { dashed } from '../client/names.ts'
import { fill, h, quiet } from './dom.ts'

export interface Choice {
  name: string
  summary: string
  required: string[]
  optional?: string[]
}

export function input(
  name: string,
  label: string,
  attributes: Record<string, string | boolean> = {},
): HTMLElement {
  return h(
    'label',
    {},
    label,
    h('input', { name, autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes }),
  )
}

/** What a form holds, without its empty fields. */
export function valuesOf(form: HTMLFormElement): Record<string, string> {
  return Object.fromEntries([...new FormData(form)].filter(([, value]) => value !== '')) as Record<
    string,
    string
  >
}

/** A form whose first fields follow the tag that is chosen. `set` fills it in. */
export function tagForm(
  choices: Choice[],
  ...rest: HTMLElement[]
): { form: HTMLFormElement; set(values: Record<string, string>): void } {
  const select = h(
    'select',
    { name: 'tag' },
    ...choices.map(({ name }) => h('option', { value: name }, name)),
  )
  const fields = h('div')
  const form = h('form', {}, h('label', {}, 'tag', select), fields, ...rest)

  function set(values: Record<string, string>): void {
    const { name, summary, required, optional = [] } = choices.find((choice) => choice.name === values.tag)!
    select.value = name
    fill(
      fields,
      quiet(`${summary[0]!.toUpperCase()}${summary.slice(1)}.`),
      ...required.map((field) => input(field, dashed(field), { required: true, value: values[field] ?? '' })),
      ...optional.map((field) => input(field, `${dashed(field)} (optional)`, { value: values[field] ?? '' })),
    )
  }
  select.addEventListener('change', () => set(valuesOf(form)))
  set({ tag: 'log', scope: 'demo', topic: 'chat' })
  return { form, set }
}
