"""Who may see what."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

from airflow.api_fastapi.app import get_auth_manager
from airflow.api_fastapi.auth.managers.models.resource_details import (
    AccessView,
    DagAccessEntity,
    DagDetails,
)
from airflow.api_fastapi.core_api.security import GetUserDep
from airflow.models.dag import DagModel
from fastapi import Depends, HTTPException

from benu_airflow._faults import Fault
from benu_airflow._owners import owners
from benu_core._errors import InputError


class ForbiddenError(HTTPException):
    """The user is logged in, and lacks a right."""

    def __init__(self, detail: str) -> None:
        super().__init__(403, detail)


@dataclass(frozen=True)
class Viewer:
    user: GetUserDep

    def may_read(self, dag_id: str) -> bool:
        details = DagDetails(id=dag_id, team_name=DagModel.get_team_name(dag_id))
        user: Any = self.user
        return all(
            get_auth_manager().is_authorized_dag(
                method="GET", access_entity=entity, details=details, user=user
            )
            for entity in (None, DagAccessEntity.RUN, DagAccessEntity.XCOM)
        )

    def may_see(self, fault: Fault) -> bool:
        user: Any = self.user
        view = AccessView.IMPORT_ERRORS
        is_allowed = get_auth_manager().is_authorized_view(access_view=view, user=user)
        return is_allowed and (not fault.dag_ids or any(map(self.may_read, fault.dag_ids)))

    def check_dag(self, dag_id: str) -> None:
        if not self.may_read(dag_id):
            raise ForbiddenError("You may not read this DAG's runs and XComs.")

    def check_folder(self, dag_id: str, out: str) -> None:
        """The DAG must have written there, and so must no DAG that the viewer may not read."""
        writers = owners(out)
        if dag_id not in writers:
            raise InputError(
                f"{out} bears no mark of this DAG. The API server must see the same folder as "
                "the workers, and the DAG marks it when it next writes there"
            )
        if not all(map(self.may_read, writers)):
            raise ForbiddenError("A DAG that you may not read writes to the same folder.")


CurrentViewer = Annotated[Viewer, Depends(Viewer)]
