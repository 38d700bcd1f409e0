"""`python -m benu_airflow._first_login`: give Airflow's simple auth manager its admin's password.

Left to itself, that manager prints the password that it invents to the API server's log.
"""

import json
import os
import secrets
from pathlib import Path

if __name__ == "__main__":
    path = Path(os.environ["AIRFLOW_HOME"], "simple_auth_manager_passwords.json.generated")
    passwords = json.loads(path.read_text() or "{}") if path.exists() else {}
    given = os.environ.get("BENU_ADMIN_PASSWORD")
    passwords["admin"] = given or passwords.get("admin") or secrets.token_urlsafe(12)
    path.touch(mode=0o600)
    path.write_text(json.dumps(passwords) + "\n")
