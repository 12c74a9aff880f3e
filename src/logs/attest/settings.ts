import { parsed, yesOrNo } from '../../runtime/value-schemas.ts'
import { listSetting, setting, textSetting } from '../../service/setting.ts'
import { parseKeyName } from '../c2sp/rules/keys.ts'
import { checkedBy, parseWitness } from '../c2sp/settings.ts'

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
  attestOrigin: setting<string | null>(
    '--attest-origin <name>',
    "the log's name in its checkpoints, if not one made from its key",
    parsed(parseKeyName),
    null,
    { needs: 'attest' },
  ),
  attestWitnesses: listSetting(
    '--attest-witness <vkey=url>',
    "a C2SP witness to ask for cosignatures of the log's checkpoints",
    checkedBy(parseWitness),
    { needs: 'attest' },
  ),
}
