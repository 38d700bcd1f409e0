"""Reports the faulty entries of the file at BENU_PIPELINES as an Airflow DAG import error.

An import error discards all the DAGs of its file, so this one has a file to itself.
"""

from benu_airflow._faults import write_faults
from benu_core import InputError
from benu_dags._pipelines import read_pipelines

if _faults := read_pipelines().faults:
    raise InputError(write_faults(_faults))
