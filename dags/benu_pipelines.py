"""An Airflow DAG for each sound entry of the file at BENU_PIPELINES."""

from benu_dags._pipelines import read_pipelines

globals().update({dag.dag_id: dag for dag in read_pipelines().dags})
