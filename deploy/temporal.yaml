# Dynamic config of the server. At the default rate, each task of a step waits about 50 ms.
history.transferProcessorMaxPollRPS:
  - value: 1000
# More bytes of updates at once would make a workflow task too large, which terminates the session.
history.maxInFlightUpdatePayloads:
  - value: 2100000
