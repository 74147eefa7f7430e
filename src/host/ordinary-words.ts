/** Telling a password that also stands in ordinary text, such as `postgres`, from a random run of letters. */

/** What examples and development set-ups use as a password. Everyone knows these, so a mask would keep nothing. */
const STOCK_PASSWORDS = new Set(
  `administrator changeit changeme clickhouse database developer development disabled elasticsearch
  insecure keycloak localhost localstack minioadmin password placeholder postgres postgresql production rabbitmq
  required software sqlserver superuser temporal undefined username wordpress`.split(/\s+/),
);

const ONSET = '[bcfgps]l|[bcdfgptw]r|(?<=i)z|s[cmnptw]|s[cpt]r|[cpstw]h|thr|sch|qu|[bcdfghjklmnprstvwy]';
const VOWEL = 'a[iuy]|e[aeiy]|i[aeo]|o[aiouy]|u[aei]|[aeiou]';
const CODA = 'ck|n[cdgkt]|r[cdgkmnt]|l[dlt]|s[hkst]|[ct]h|[cfpx]t|mp|wn|ght|[bcdfgklmnprstwx]';
/** Syllables as English spells them. */
const SYLLABLES = new RegExp(`^(?:(?:${ONSET})?(?:${VOWEL})(?:${CODA})?)+(?:s|(?:${ONSET})y)?$`);
/** Spellings that syllables allow, and that are common in random runs and rare in words. */
const UNLIKELY = /[jkqvx].*[jkqvx]|a[aeo]|ii|u[ou]|[aiou]h|[au]x|[iu]w|j[ai]|[fgw][bcjkpv]|[bp][fgv]|[iou]$/;
/** Hardly any word in a config file or a program is longer. It also bounds the work of `SYLLABLES`. */
const LONGEST_WORD = 13;

export function isStockPassword(value: string): boolean {
  return STOCK_PASSWORDS.has(value.toLowerCase());
}

/** A guess from the spelling, for lower-case letters only. In doubt it says no, since a mask is the smaller harm. */
export function looksLikeWord(value: string): boolean {
  return value.length <= LONGEST_WORD && SYLLABLES.test(value) && !UNLIKELY.test(value);
}
