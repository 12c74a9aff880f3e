import { yesOrNo } from '../../runtime/value-schemas.ts'
import { setting, textSetting } from '../../service/setting.ts'

export const ATTEST_SETTINGS = {
  attest: setting('--attest', 'keep an attestation log, and serve it on the API', yesOrNo, false),
  attestCards: textSetting(
    '--attest-cards <dir>',
    'a folder of cards to reconcile with the log every five minutes',
    { isPath: true, needs: 'attest' },
  ),
  attestIssuer: textSetting(
    '--attest-issuer <uri>',
    'the "iss" of new attestations, if not the log\'s own id',
    { needs: 'attest' },
  ),
}
