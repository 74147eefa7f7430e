import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { type ConfigInput, configSchema } from '../../src/config/schema.js';
import { stampOf } from '../../src/system/processes.js';
import { bashTools } from '../../src/tools/bash.js';
import type { CallContext, ToolServices } from '../../src/tools/tool.js';
import { scratch } from '../support/scratch.js';
import { readRules, workspaceThroughJson } from '../support/workspace.js';

export const [bash, bashOutput, killShell] = bashTools;
export const PATIENTLY = { timeout: 30_000, interval: 20 };
/** Holds a command until the test creates the file `go`. */
export const GATE = 'until [ -e go ]; do sleep 0.05; done';

/** A session with its own workspace and home. Whatever it leaves running is ended with the test. */
export function shellSession(config: ConfigInput = {}, { workspace = scratch(), home = scratch() } = {}) {
  const services = {
    config: configSchema.parse(config),
    home,
    env: { PATH: process.env.PATH!, HOME: process.env.HOME! },
    redact: (text: string) => text,
  } as unknown as ToolServices;
  const scope = { session: 'session', workspace: workspaceThroughJson(services, workspace, 'session') };
  let calls = 0;
  onTestFinished(() => scope.workspace.removeCommands());

  const call = (overrides: Partial<CallContext> = {}): CallContext => ({
    ...scope,
    services,
    key: `call-${++calls}`,
    signal: new AbortController().signal,
    onOutput: () => {},
    rules: readRules(workspace),
    ...overrides,
  });
  const read = (name: string) => readFileSync(join(workspace, name), 'utf8');
  return {
    ...scope,
    workspace,
    scope,
    services,
    call,
    read,
    run: (command: string, fields = {}, overrides: Partial<CallContext> = {}) =>
      bash.run(bash.input.parse({ command, ...fields }), call(overrides)),
    /** Waits for the command to write a pid to this file. */
    pidIn: (name: string) => vi.waitFor(() => Number(/^(\d+)\n/.exec(read(name))![1]), PATIENTLY),
  };
}

export function isAlive(pid: number): boolean {
  return stampOf(pid) !== undefined;
}
