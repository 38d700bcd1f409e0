"""BENU's DAGs. Point Airflow at this folder."""
