"""Who may use HTTP: known host names, our own origin and, where one is set, the token."""

import contextlib
import hashlib
import hmac
import re
import socket
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from tasstream.display.assets import read_page_file
from tasstream.errors import UserError
from tasstream.transport.addresses import is_loopback

_OPEN_PATHS = ("/healthz", "/page/style.css", "/page/icon.svg")
_COOKIE_LIFE_S = 365 * 86400
_MAX_TOKEN_BYTES = 4096


def read_token(file: Path) -> str:
    mend = "`tasstream keygen FOLDER` writes one as http.token"
    try:
        with file.open("rb") as stream:
            data = stream.read(_MAX_TOKEN_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read the token in {file}: {error.strerror}; {mend}") from None
    encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    token = data.decode(encoding, "replace").strip()
    if not token or len(data) > _MAX_TOKEN_BYTES or not all("!" <= c <= "~" for c in token):
        raise UserError(f"{file} must hold one word of ASCII characters, the token; {mend}")
    return token


def _split(authority: str) -> tuple[str | None, int | None]:
    """The name and the port in `name` or `name:port`."""
    name = None
    with contextlib.suppress(ValueError):
        parts = urlsplit(f"//{authority}")
        if parts.netloc == authority and "@" not in authority:
            name = parts.hostname
            return name, parts.port
    return name, None


def reached_from_network(bound_host: str, hosts: Iterable[str]) -> bool:
    """Whether others can reach the port: directly, or by a name that stands for a proxy."""
    return not all(is_loopback(host) for host in (bound_host, *(_name(host) for host in hosts)))


def _name(host: str) -> str:
    if not (name := _split(host)[0]):
        raise UserError(f"--http-host {host!r} is no host name; write it like cell3.lab")
    return name


def _path(request: web.Request) -> str:
    """Each of several planes has the paths of a single one, below its own."""
    return re.sub(r"^/planes/\d+(?=/)", "", request.path)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()


class Guard:
    """The Host check stops DNS rebinding, and the Origin check stops other sites' scripts."""

    def __init__(self, bound_host: str, hosts: Iterable[str], token: str | None) -> None:
        self._named: dict[str, set[int]] = {}  # each with the ports that it was given with
        for host in hosts:
            self._named.setdefault(_name(host), set()).update(filter(None, _split(host)[1:]))
        self._own = {bound_host.lower()}
        if not is_loopback(bound_host):
            self._own.add(socket.gethostname().lower())
        self._digest = token and _digest(token)
        # Cookies are shared by all ports of a host, so each token has its own.
        self._cookie = f"tasstream-{_digest(self._digest or '')[:8]}"

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._known_host(request):
            raise web.HTTPForbidden(text="Unknown host name; allow it with --http-host.\n")
        if not self._own_origin(request):
            raise web.HTTPForbidden(text="Requests from other sites are refused.\n")
        if self._digest and _path(request) == "/":
            try:
                form = await request.post() if request.method == "POST" else request.query
            except web.HTTPException:
                raise
            except Exception:  # each of aiohttp's parsers has errors of its own
                return _refusal(request, "That sign-in could not be read.", status=400)
            if isinstance(token := form.get("token"), str):
                return self._sign_in(request, token.strip())
        if self._digest and _path(request) not in _OPEN_PATHS and not self._has_token(request):
            return _refusal(request)
        return await handler(request)

    def _known_host(self, request: web.Request) -> bool:
        host = _split(request.headers.get("Host", "localhost"))[0]
        reached_at = request.get_extra_info("sockname", [None])[0]
        return bool(host and (is_loopback(host) or host in {reached_at, *self._own, *self._named}))

    def _own_origin(self, request: web.Request) -> bool:
        if (origin := request.headers.get("Origin")) is None:
            return True
        scheme, _, authority = origin.lower().partition("://")
        return authority == request.host.lower() or self._own_by_proxy(request, scheme, authority)

    def _own_by_proxy(self, request: web.Request, scheme: str, authority: str) -> bool:
        """A proxy may rewrite `Host`, so a named host's port counts unless something tells of
        another: the browser, `Host`, `X-Forwarded-Host`, or a port given with the name.
        """
        name, stated = _split(authority)
        if name is None or name not in self._named:
            return False
        port, given = stated or (443 if scheme == "https" else 80), self._named[name]
        if port in given:
            return True
        if request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
            return False
        asked_name, asked_port = _split(request.headers.get("X-Forwarded-Host", request.host))
        # We speak no TLS, so an https page that asks for our own port has come through a proxy.
        ours = request.get_extra_info("sockname", [None, None])[1]
        if asked_name == name and asked_port and not (scheme == "https" and asked_port == ours):
            return asked_port == port
        return not (given - {ours})

    def _has_token(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self._matches(_digest(token.strip()))
        return self._matches(request.cookies.get(self._cookie, ""))

    def _matches(self, digest: str) -> bool:
        return digest.isascii() and hmac.compare_digest(digest, self._digest or "")

    def _sign_in(self, request: web.Request, token: str) -> web.Response:
        if not self._matches(digest := _digest(token)):
            return _refusal(request, "That is not the token.")
        response = web.Response(status=303, headers={"Location": "./"})
        response.set_cookie(
            self._cookie, digest, max_age=_COOKIE_LIFE_S, httponly=True, samesite="Lax"
        )
        return response


def _refusal(request: web.Request, note: str = "", status: int = 401) -> web.Response:
    text, kind = "Send the token as 'Authorization: Bearer TOKEN'.\n", "text/plain"
    if _path(request) == "/":
        text, kind = read_page_file("sign-in.html").decode().replace("{note}", note), "text/html"
    headers = {"WWW-Authenticate": "Bearer"}
    return web.Response(status=status, text=text, content_type=kind, headers=headers)
