import { equal, fromHex, toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { CATEGORY_NAMES } from '../protocol/constants.ts'
import { checkSignatures, decodeDelta } from '../protocol/delta.ts'
import { count, facts, fieldList, h, linkTo, quiet, section, timeAt } from './dom.ts'
import { badge, isCertified, prove, standingOf } from './standing.ts'
import { pageView, type Tools, type View } from './view.ts'
import { addressOf } from './write-rows.ts'

export const deltaView = (tools: Tools): View =>
  pageView(async (argument) => {
    const id = fromHex(argument, "a delta's id", 32)
    const info = await tools.node.delta(id)
    if (!info)
      return {
        parts: [
          section(
            'Delta',
            h('code', {}, toHex(id)),
            quiet('This node has not seen that delta, or no longer holds it.'),
          ),
        ],
      }
    const delta = decodeDelta(info.delta)
    if (!equal(delta.id, id) || !checkSignatures([delta])[0])
      throw new Refusal('FALSE_ANSWER', 'the node sent another delta, or one that its writer did not sign')
    const { epoch, publicKey, parents, ops, bytes, category } = delta
    const place = { epoch, deltaId: id }
    if (info.status !== 'pending' && info.status !== 'dropped') await prove(tools, [place])
    const summary = section(
      'Delta',
      h('p', {}, badge(tools, place, info.status), ' ', standingOf(tools, place, info.status).meaning),
      facts([
        ['id', toHex(id)],
        ['writer', linkTo('writer', publicKey, toHex(publicKey))],
        ['epoch', linkTo('epochs', epoch)],
        ['time', timeAt(tools.network.timeOf(epoch))],
        ['size', `${count(bytes.length, 'byte')}, in the ${CATEGORY_NAMES[category]} category`],
        [
          'parents',
          parents.length > 0
            ? h('span', {}, ...parents.flatMap((parent) => [linkTo('delta', parent), ' ']))
            : 'none',
        ],
      ]),
    )
    const listed = ops.map(({ key, fields }) =>
      h('li', {}, h('p', {}, addressOf(key, fields)), fieldList(key, fields)),
    )
    return {
      parts: [summary, section(count(ops.length, 'op'), h('ol', {}, ...listed))],
      isSettled: isCertified(place),
    }
  })
