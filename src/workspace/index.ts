/**
 * A session's workspace: the only code that touches its files or starts its processes. `OPERATIONS` lists all that can be
 * asked of one.
 *
 * Each operation takes one JSON request and gives one JSON result, and each that changes something is safe to ask for
 * twice, though a hook then runs twice. So another process, such as a sandbox, could serve the same table. No operation
 * claims a call, decides whether it may run, or knows a secret: the worker does that before it asks, and masks what
 * comes back.
 */
import * as commands from './commands/index.js';
import { saveAttachments, saveFile } from './files/attachments.js';
import * as files from './files/index.js';
import { findFiles, searchFiles } from './files/search.js';
import { runHook } from './hooks/index.js';
import { removeTranscript, writeTranscript } from './hooks/transcript-file.js';
import * as project from './project/index.js';
import { listMemories, saveMemory } from './project/memories.js';
import type { Installation, Site } from './site.js';
import { freshPath, openFolder } from './source.js';

export type { Recorded, Restored } from './checkpoints/types.js';
export type { CommandReport } from './commands/report.js';
export { isAudio, safeName } from './files/attachments.js';
export { hashOf, NO_FILE, type OpenedText } from './files/index.js';
export { type AgentDefinition, GENERAL_PURPOSE } from './project/agents.js';
export type { Instructions } from './project/instructions.js';
export { inEmptyFolder, type OwnWorkspace, ownWorkspaceOf, removeWorkspace, WorkspaceError } from './source.js';
export type { Installation };

const recorder = () => import('./checkpoints/recorder.js');
const requests = () => import('./checkpoints/requests.js');

const OPERATIONS = {
  openFolder,
  freshPath,

  ...files.operations,
  findFiles,
  searchFiles,
  saveAttachments,
  saveFile,

  ...commands.operations,

  runHook,
  writeTranscript,
  removeTranscript,

  ...project.operations,
  listMemories,
  saveMemory,

  beginChange: onDemand(recorder, 'beginChange'),
  endChange: onDemand(recorder, 'endChange'),
  finishTurn: onDemand(recorder, 'finishTurn'),
  copyFrom: onDemand(requests, 'copyFrom'),
  restoreOnce: onDemand(requests, 'restoreOnce'),
  storeAnswer: onDemand(requests, 'storeAnswer'),
  hasCheckpoints: onDemand(requests, 'hasCheckpoints'),
  gapsOfTurn: onDemand(requests, 'gapsOfTurn'),
  removeCheckpoints: onDemand(requests, 'removeCheckpoints'),
};

/** The operations, each with its site filled in. */
type Bound<Operations> = Pick<Site, 'path'> & {
  [Name in keyof Operations]: Operations[Name] extends (site: never, ...rest: infer Rest) => infer Result
    ? (...rest: Rest) => Result
    : never;
};

export type Workspace = Bound<typeof OPERATIONS>;
/** The part of a workspace that can be read before there is a session. */
export type Project = Bound<typeof project.operations>;

/** The workspace on this machine. To look at a session's commands, or stop them, it needs no `path`. */
export function workspaceAt(
  { home, config, store, namespace, env }: Installation,
  { session, parent, path = '' }: Pick<Site, 'session' | 'parent'> & { path?: string },
): Workspace {
  return bind(OPERATIONS, { home, config, store, namespace, env, session, parent, path } satisfies Site);
}

export function projectAt({ home, config }: Pick<Installation, 'home' | 'config'>, path: string): Project {
  return bind(project.operations, { home, config, path });
}

function bind<Operations extends object>(operations: Operations, site: Partial<Site>): Bound<Operations> {
  const bound = Object.entries(operations).map(([name, operation]) => [name, operation.bind(undefined, site)]);
  return { path: site.path, ...Object.fromEntries(bound) };
}

/** The code of checkpoints is loaded only when a session first needs it. */
function onDemand<Module, Name extends keyof Module>(load: () => Promise<Module>, name: Name): Module[Name] {
  return (async (...args: unknown[]) => ((await load())[name] as CallableFunction)(...args)) as Module[Name];
}
