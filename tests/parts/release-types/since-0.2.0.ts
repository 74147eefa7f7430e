// The exports that 0.2.0 added. See since-0.1.0.ts.
import type * as New from 'perdure';
import type * as NewWorkflow from 'perdure/workflow';
import type * as Old from 'released';
import type * as OldWorkflow from 'released/workflow';
import type { Input, Methods, None, Output } from './lost.js';

type Options<Make extends (...args: never) => unknown> = Omit<Parameters<Make>[0], 'input'>;
type Settings<Plugin> = Omit<Plugin, 'tools' | 'anthropic'>;

export type Inputs = [
  None<Input<Settings<Old.PluginOptions>, Settings<New.PluginOptions>, 'PluginOptions'>>,
  None<Input<keyof Options<typeof Old.activityTool>, keyof Options<typeof New.activityTool>, 'activityTool'>>,
  None<Input<keyof Options<typeof Old.workflowTool>, keyof Options<typeof New.workflowTool>, 'workflowTool'>>,
  None<Input<keyof OldWorkflow.SessionOptions, keyof NewWorkflow.SessionOptions, 'SessionOptions'>>,
];

export const accepted = (
  adapter: Old.ChannelAdapter,
  plugin: Old.PluginOptions,
  child: OldWorkflow.SessionOptions,
): [New.ChannelAdapter, New.PluginOptions, NewWorkflow.SessionOptions] => [adapter, plugin, child];

export type Outputs = [
  None<Output<Old.Diff, New.Diff, 'Diff'>>,
  None<Output<Old.Undone, New.Undone, 'Undone'>>,
  None<Output<Old.Moved, New.Moved, 'Moved'>>,
  None<Output<Old.ChannelError, New.ChannelError, 'ChannelError'>>,
  None<Output<OldWorkflow.SessionRequest, NewWorkflow.SessionRequest, 'SessionRequest'>>,
  None<Output<OldWorkflow.SessionResult<string>, NewWorkflow.SessionResult<string>, 'SessionResult'>>,
  None<Output<OldWorkflow.StopFailureError, NewWorkflow.StopFailureError, 'StopFailureError'>>,
];

export type Calls = [None<Methods<OldWorkflow.ChildSession, NewWorkflow.ChildSession, 'ChildSession'>>];
