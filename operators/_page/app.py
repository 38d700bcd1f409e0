"""The page's application, and what it answers when a request cannot be served."""

from __future__ import annotations

from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from benu_airflow._links import PAGE
from benu_airflow._page import pipeline_routes, result_routes
from benu_airflow._page.access import ForbiddenError
from benu_airflow._page.rendering import AIRFLOW, render
from benu_core._errors import BenuError

app = FastAPI(openapi_url=None)
app.include_router(pipeline_routes.router)
app.include_router(result_routes.router)


@app.exception_handler(HTTPException)
def _refused(request: Request, error: HTTPException) -> Response:
    # Airflow answers 401 to a login that is missing or has expired, and 403 to one that is invalid.
    needs_login = error.status_code in (401, 403) and not isinstance(error, ForbiddenError)
    if needs_login and _is_browser(request):
        back = f"{PAGE}/{request.url.path.rpartition('/')[2]}?{request.url.query}".rstrip("?")
        return RedirectResponse(f"{AIRFLOW}/api/v2/auth/login?{urlencode({'next': back})}")
    return _problem(request, error.status_code, error.detail)


@app.exception_handler(RequestValidationError)
def _misread(request: Request, error: RequestValidationError) -> Response:
    causes = (f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    return _problem(request, 422, "; ".join(causes))


@app.exception_handler(BenuError)
def _unreadable(request: Request, error: BenuError) -> Response:
    return _problem(request, 404, str(error))


def _problem(request: Request, status: int, message: str) -> Response:
    if _is_browser(request):
        return render("problem.html", status, message=message)
    return JSONResponse({"detail": message.encode(errors="replace").decode()}, status)


def _is_browser(request: Request) -> bool:
    return "text/html" in request.headers.get("accept", "")
