# Sourced by the other scripts, with AIRFLOW_HOME set: SQLite, local Spark, and this checkout's DAGs.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export AIRFLOW_HOME
export PATH="$root/.venv/bin:$PATH"
export AIRFLOW__DATABASE__SQL_ALCHEMY_CONN="sqlite:///$AIRFLOW_HOME/airflow.db"
export AIRFLOW__CORE__DAGS_FOLDER="${DAGS_FOLDER:-$root/dags}"
export AIRFLOW__CORE__LOAD_EXAMPLES=False
export AIRFLOW_CONN_SPARK_DEFAULT='{"conn_type": "spark", "host": "local[*]"}'
unset AIRFLOW_CONFIG
mkdir -p "$AIRFLOW_HOME"
cd "$AIRFLOW_HOME"
