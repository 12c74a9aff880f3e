// For jobs of minutes, which cannot be sampled in turn: each is a process, and only one is let run at a time.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'

/** A process that answers each message with `{ fromMs, toMs }`, the span of the work to be timed. */
export class Contender {
  #child
  #turns = []

  constructor(module) {
    this.#child = fork(module, { serialization: 'advanced' })
    const kill = () => this.#child.kill('SIGKILL')
    process.on('exit', kill)
    this.#child.on('exit', (code) => (code ? process.exit(code) : process.off('exit', kill)))
  }

  /** The answer, with the seconds of its span in which the process was let run. */
  async ask(job) {
    this.#child.send(job)
    const [answer] = await once(this.#child, 'message')
    const overlap = ({ fromMs, toMs }) => Math.min(toMs, answer.toMs) - Math.max(fromMs, answer.fromMs)
    return {
      ...answer,
      seconds: this.#turns.reduce((sum, turn) => sum + Math.max(0, overlap(turn)), 0) / 1000,
    }
  }

  async takeTurn(ms) {
    const turn = { fromMs: Date.now(), toMs: Infinity }
    this.#turns.push(turn)
    this.#child.kill('SIGCONT')
    await sleep(ms)
    this.#child.kill('SIGSTOP')
    turn.toMs = Date.now()
  }

  async end() {
    this.#child.kill('SIGCONT')
    this.#child.disconnect()
    await once(this.#child, 'exit')
  }
}

/** The long job once, and the short one again and again for as long. Returns the answers of each. */
export async function inTurns([long, longJob], [short, shortJob]) {
  const answers = [[], []]
  let isShortBusy = true
  void long.ask(longJob()).then((answer) => answers[0].push(answer))
  void (async () => {
    while (answers[0].length === 0) answers[1].push(await short.ask(shortJob()))
    isShortBusy = false
  })()
  while (isShortBusy) {
    if (answers[0].length === 0) await long.takeTurn(1500)
    await short.takeTurn(500)
  }
  return answers
}
