import type { Adversary } from '../model/actor.ts'

/** A notary that signs no vote, and passes on none of the others'. It still builds. */
export default {
  defaults: {},
  isNotary: true,
  *run(me) {
    me.conduct.isMute = true
    me.conduct.relays = ({ topic }) => topic !== 'vote'
    me.conduct.answer = (_request, honest) => ('notes' in honest ? { ...honest, notes: [] } : honest)
    yield* me.wait(0)
  },
} satisfies Adversary<never>
