# Dynamic config of the server. At the default rate, each task of a step waits about 50 ms.
history.transferProcessorMaxPollRPS:
  - value: 1000
