# Creates the namespace, and the search attributes by which the UI filters sessions. It is safe to run again.
set -eu
namespace=${TEMPORAL_NAMESPACE:-default}
temporal operator namespace describe --namespace "$namespace" >/dev/null 2>&1 ||
  temporal operator namespace create --namespace "$namespace" --retention 168h

# A new namespace takes some seconds to reach all of the server.
for _ in $(seq 30); do
  temporal operator search-attribute create --namespace "$namespace" \
    --name PerdureState --type Keyword --name PerdureModel --type Keyword --name PerdureFailure --type Keyword && exit
  sleep 1
done
exit 1
