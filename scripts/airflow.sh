#!/usr/bin/env bash
# Starts a scheduler, a DAG processor and an API server on loopback, until interrupted.
set -euo pipefail
AIRFLOW_HOME=${GKSELECT_AIRFLOW_HOME:-$(cd "$(dirname "$0")/.." && pwd)/.airflow}
port=${PORT:-8080}
source "$(dirname "$0")/airflow-env.sh"
export AIRFLOW__API__HOST=127.0.0.1 AIRFLOW__API__PORT=$port AIRFLOW__API__BASE_URL=http://127.0.0.1:$port
export AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS=admin:admin AIRFLOW__CORE__PARALLELISM=2
passwords=simple_auth_manager_passwords.json.generated

airflow db migrate >migrate.log 2>&1 || { tail -n 40 migrate.log >&2; exit 1; }
[ -s $passwords ] || (umask 077; python -c 'import json, secrets; print(json.dumps({"admin": secrets.token_urlsafe(12)}))' >$passwords)

trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
trap 'exit 0' INT TERM
airflow api-server >api-server.log 2>&1 &
airflow dag-processor >dag-processor.log 2>&1 &
# The log server would listen on every interface, and logs are local here.
airflow scheduler --skip-serve-logs >scheduler.log 2>&1 &
echo "Airflow is starting at http://127.0.0.1:$port. Sign in as admin; the password is in $AIRFLOW_HOME/$passwords."
echo "Filings and logs go under $AIRFLOW_HOME. Press Ctrl-C to stop."
while [ "$(jobs -pr | wc -l)" -eq 3 ]; do sleep 1; done
echo "An Airflow process stopped. See the .log files in $AIRFLOW_HOME." >&2
exit 1
