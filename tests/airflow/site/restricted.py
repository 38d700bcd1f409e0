"""Airflow's simple auth manager has no rights by DAG, so this gives it one."""

from airflow.api_fastapi.auth.managers.simple.simple_auth_manager import SimpleAuthManager


class HidingAuthManager(SimpleAuthManager):
    def is_authorized_dag(self, *, user, details=None, **keywords):
        if user.username == "guest" and details and "hidden" in (details.id or ""):
            return False
        return super().is_authorized_dag(user=user, details=details, **keywords)
