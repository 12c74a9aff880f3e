import { whole } from '../../runtime/value-schemas.ts'
import { MOST, setting } from '../../service/setting.ts'

export const ANCHORING_SETTINGS = {
  anchoringMs: setting(
    '--anchoring-ms <ms>',
    `the least time between anchors of this node's logs, or "never"`,
    whole(0, MOST, 'never'),
    1000,
  ),
}
