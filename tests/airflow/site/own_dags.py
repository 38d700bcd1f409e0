"""Two Airflow DAGs of a user's own, of which one has a BENU task."""

from airflow.sdk import DAG, BaseOperator

from benu_airflow import BenuLoadOperator

with DAG("own_load"):
    BenuLoadOperator(task_id="load", source="edges.csv", store="own")

with DAG("own_other"):
    BaseOperator(task_id="other")
