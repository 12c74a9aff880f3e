import { whole, yesOrNo } from '../runtime/value-schemas.ts'
import { MOST, setting } from '../service/setting.ts'

export const FILES_SETTINGS = {
  files: setting(
    '--files',
    'keep published and pinned files, and fetch files for clients and peers',
    yesOrNo,
    true,
  ),
  filesQuotaMb: setting(
    '--files-quota-mb <n>',
    'the most disk for published and pinned files, in megabytes, or "none"',
    whole(0, MOST, 'none'),
    10_000,
  ),
}
