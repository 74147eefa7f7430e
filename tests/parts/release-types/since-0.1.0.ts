// Compiled by release-types.test.ts, where `released` is a release's declarations and `perdure` is this build's.
import type * as New from 'perdure';
import type * as NewTesting from 'perdure/testing';
import type * as Old from 'released';
import type * as OldTesting from 'released/testing';
import type { Input, Methods, None, Output } from './lost.js';

/** Other packages' types, which are only checked for being accepted. */
type Foreign =
  'temporal' | 'connection' | 'anthropic' | 'dataConverter' | 'plugins' | 'interceptors' | 'sinks' | 'tuner';
type Own<Options> = { [K in keyof Options]: K extends Foreign ? unknown : Options[K] };
type Callback<List extends { run: (...args: never) => unknown }[] | undefined> = Parameters<
  NonNullable<List>[number]['run']
>;

export type Inputs = [
  None<Input<Old.SessionInput, New.SessionInput, 'SessionInput'>>,
  None<Input<Old.Receipt, New.Receipt, 'Receipt'>>,
  None<Input<Own<Old.ConnectOptions>, Own<New.ConnectOptions>, 'ConnectOptions'>>,
  None<Input<Own<Old.WorkerOptions>, Own<New.WorkerOptions>, 'WorkerOptions'>>,
  None<Input<OldTesting.Reply, NewTesting.Reply, 'Reply'>>,
  None<
    Input<
      Omit<OldTesting.ScriptedEndpointOptions, 'script'>,
      Omit<NewTesting.ScriptedEndpointOptions, 'script'>,
      'ScriptedEndpointOptions'
    >
  >,
];

export const accepted = (
  connect: Old.ConnectOptions,
  work: Old.WorkerOptions,
): [New.ConnectOptions, New.WorkerOptions] => [connect, work];

export type Outputs = [
  None<Output<Old.Receipt, New.Receipt, 'Receipt'>>,
  None<Output<Old.SessionEvent, New.SessionEvent, 'SessionEvent'>>,
  None<Output<Old.SessionStatus, New.SessionStatus, 'SessionStatus'>>,
  None<Output<Old.TurnResult, New.TurnResult, 'TurnResult'>>,
  None<Output<Old.StopFailure, New.StopFailure, 'StopFailure'>>,
  None<Output<Old.StopFailureError, New.StopFailureError, 'StopFailureError'>>,
  None<Output<Old.PerdureWorker, New.PerdureWorker, 'PerdureWorker'>>,
  None<Output<Callback<Old.WorkerOptions['tools']>[1], Callback<New.WorkerOptions['tools']>[1], 'ToolContext'>>,
  None<Output<Callback<Old.WorkerOptions['hooks']>, Callback<New.WorkerOptions['hooks']>, 'FunctionHook.run'>>,
  None<Output<OldTesting.ScriptedRequest, NewTesting.ScriptedRequest, 'ScriptedRequest'>>,
  None<Output<OldTesting.ScriptedEndpoint, NewTesting.ScriptedEndpoint, 'ScriptedEndpoint'>>,
];

export type Calls = [
  None<Methods<Old.PerdureClient, New.PerdureClient, 'PerdureClient'>>,
  None<Methods<Old.PerdureWorker, New.PerdureWorker, 'PerdureWorker'>>,
];

export const temporal = (client: New.PerdureClient): Old.PerdureClient['temporal'] => client.temporal;
