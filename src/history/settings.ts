import { yesOrNo } from '../runtime/value-schemas.ts'
import { setting } from '../service/setting.ts'

export const HISTORY_SETTINGS = {
  history: setting(
    '--history',
    'index every included op by key and by writer, and serve that',
    yesOrNo,
    true,
  ),
}
