"""Lets a request or a websocket through only if it carries the token and comes from the panel's own page.

The token is the first part of every path. A cookie is not used, because a browser would send it to every
other server on this computer as well.
"""

import secrets

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"

_HEADERS = {
    # The page loads nothing from another host, and no other page may put it in a frame.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Gate:
    """An ASGI application that stands in front of the whole panel."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self.app = app
        self._token = token
        self._hosts = {f"{LOOPBACK}:{port}", f"localhost:{port}"}

    def _is_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(errors="replace"), self._token.encode())

    def _is_from_own_page(self, headers: Headers) -> bool:
        """Check the host, which defeats a foreign name that leads here, and the page that is asking."""
        host = headers.get("host")
        own_origin = f"http://{host}"
        # A browser sends no origin when an address is typed in, and always sends one with a websocket.
        return host in self._hosts and headers.get("origin", own_origin) == own_origin

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on, redirect the printed address to the page, or refuse."""
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        is_own = self._is_from_own_page(Headers(scope=scope))
        first_part = scope["path"].removeprefix("/").partition("/")[0]
        if is_own and self._is_token(first_part):
            await self.app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before it is accepted, this answers with 403
        elif is_own and self._is_token(QueryParams(scope["query_string"]).get("token", "")):
            await RedirectResponse(f"/{self._token}/")(scope, receive, send_with_headers)
        else:
            refusal = (
                "Open the whole address that `ratestbed panel` printed. Its token changes at each start."
            )
            await PlainTextResponse(refusal, status_code=403)(scope, receive, send_with_headers)
