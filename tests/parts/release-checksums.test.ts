import { expect, test } from 'vitest';
import { checksums, MANIFEST } from '../../scripts/freeze-release/checksums.mjs';
import { RELEASES } from './release-fixtures.js';

test.for(RELEASES)('the fixtures of $version are as they were first recorded', ({ path, text }) => {
  expect(checksums(path()).sort()).toEqual(text(MANIFEST).trim().split('\n').sort());
});
