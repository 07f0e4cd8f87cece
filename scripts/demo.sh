#!/usr/bin/env bash
# Runs the demo DAG on a throwaway Airflow, and prints what its last task pulled from XCom.
set -euo pipefail
AIRFLOW_HOME=$(mktemp -d)
trap 'rm -rf "$AIRFLOW_HOME"' EXIT
source "$(dirname "$0")/airflow-env.sh"

echo "Setting up a throwaway Airflow ..." >&2
airflow db migrate >demo.log 2>&1 || { tail -n 40 demo.log >&2; exit 1; }
echo "Running the DAG gkselect_demo on 336,776 flights ..." >&2
airflow dags test gkselect_demo 2>&1 | tee -a demo.log | grep --line-buffered -o 'gkselect: round .*\.\.\.' >&2 || true
[ -f gkselect_demo/pulled_from_xcom.txt ] || { tail -n 60 demo.log >&2; exit 1; }
echo
cat gkselect_demo/pulled_from_xcom.txt
