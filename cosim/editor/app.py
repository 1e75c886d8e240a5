"""The editor's web application: its routes, and the checks that every request must pass."""

import secrets
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cosim.editor.draft import Edit
from cosim.editor.session import Conflict, NeedsConsent, Question, Saving, Session
from cosim.errors import InputError, message_of

Body = TypeVar("Body", bound=BaseModel)

HOST = "127.0.0.1"
MOST_BODY_BYTES = 16_384  # The page's largest request has a few hundred.

_HEADERS = {
    "cache-control": "no-store",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",  # The address holds the token.
    "x-content-type-options": "nosniff",
}
_POLICY = (
    "default-src 'none'; script-src 'nonce-{}'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class Guard:
    """Refuses all but the editor's own page.

    The token keeps out other users of this computer. The Host header keeps out a site whose name
    has been pointed at this address, and the Origin header any other page in the browser.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token.encode()
        names = HOST, "localhost"
        self._hosts = {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._refusal(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        hosts = request.headers.getlist("host")
        if len(hosts) != 1 or hosts[0] not in self._hosts:
            return PlainTextResponse("The editor does not answer to this host name.", 403)
        if any(origin != f"http://{hosts[0]}" for origin in request.headers.getlist("origin")):
            return PlainTextResponse("The editor does not answer to other pages.", 403)
        token = request.query_params.get("token", "").encode(errors="replace")
        if not secrets.compare_digest(token, self._token):
            return PlainTextResponse("Open the whole address that `cosim edit` printed.", 403)
        return None


def editor_app(session: Session, port: int, token: str) -> ASGIApp:
    def page(_: Request) -> Response:
        nonce = secrets.token_urlsafe(16)
        text = session.view.page(session.folder.name, nonce).encode(errors="replace")
        return HTMLResponse(text, headers={"content-security-policy": _POLICY.format(nonce)})

    def state(_: Request) -> Response:
        return JSONResponse(session.state())

    async def progress(_: Request) -> Response:
        job = session.job
        return JSONResponse({"job": job and job.shown})

    async def cancel(request: Request) -> Response:
        session.cancel()
        return await progress(request)

    routes = [
        Route("/", page),
        Route("/state", state),
        Route("/progress", progress),
        Route("/cancel", cancel, methods=["POST"]),
        Route("/edit", _posting(Edit, session.edit), methods=["POST"]),
        Route("/optimise", _posting(Question, session.optimise), methods=["POST"]),
        Route("/save", _posting(Saving, session.save), methods=["POST"]),
    ]
    return Guard(Starlette(routes=routes), port, token)


def _posting(
    model: type[Body], act: Callable[[Body], dict[str, Any]]
) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > MOST_BODY_BYTES:
                    return _error(f"A request may have at most {MOST_BODY_BYTES:,} bytes.", 413)
            asked = model.model_validate_json(body)
        except ClientDisconnect:
            return _error("The request is incomplete.", 400)
        except ValidationError as error:
            fault = error.errors()[0]
            return _error(f"{' '.join(map(str, fault['loc'])) or 'Request'}: {fault['msg']}.", 400)
        try:
            return JSONResponse(await run_in_threadpool(act, asked))
        except NeedsConsent as error:
            return _error(str(error), 409, needs_consent=True)
        except Conflict as error:
            return _error(str(error), 409, is_stale=True)
        except Exception as error:  # The page shows it, and the edits stay.
            return _error(message_of(error), 400 if isinstance(error, InputError) else 500)

    return endpoint


def _error(message: str, status: int, **more: bool) -> Response:
    return JSONResponse({"error": message, **more}, status)
