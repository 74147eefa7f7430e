# Creates Temporal's two databases, or brings their schemas up to date.
set -eu
for pair in temporal:temporal temporal_visibility:visibility; do
  sql="temporal-sql-tool --plugin postgres12 --ep postgres -p 5432 -u perdure --db ${pair%:*}"
  update="update-schema -d /etc/temporal/schema/postgresql/v12/${pair#*:}/versioned"
  # Only a new database fails the update. To set up an old one again would reset its version.
  $sql $update || { $sql create && $sql setup-schema -v 0.0 && $sql $update; }
done
