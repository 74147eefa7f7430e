# Fill in a copy, and keep it out of version control. Each process gets only the secrets that it uses.
apiVersion: v1
kind: Secret
metadata:
  name: perdure-worker
stringData:
  PERDURE_STORE_URL: postgres://perdure:PASSWORD@postgres:5432/perdure
  ANTHROPIC_API_KEY: ""
---
apiVersion: v1
kind: Secret
metadata:
  name: perdure-serve
stringData:
  PERDURE_STORE_URL: postgres://perdure:PASSWORD@postgres:5432/perdure
  # The replicas must share it. Add the tokens of chat channels beside it.
  PERDURE_API_TOKEN: ""
