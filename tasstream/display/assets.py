"""The pages' own files."""

from functools import cache
from pathlib import Path

from aiohttp import web

POLICY = "default-src 'self'; base-uri 'none'; frame-ancestors 'self'"  # nothing from elsewhere

_PAGE = Path(__file__).with_name("page")
# Not from `mimetypes`: Windows' registry may call a module text/plain, which browsers refuse.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@cache
def read_page_file(name: str) -> bytes:
    """With the head that all pages share put in its place."""
    head = (_PAGE / "head.html").read_bytes()
    return (_PAGE / name).read_bytes().replace(b"<!-- head.html -->", head)


@cache
def _files() -> dict[str, tuple[bytes, str]]:
    names = (file.relative_to(_PAGE) for file in _PAGE.rglob("*") if file.suffix in _TYPES)
    return {name.as_posix(): (read_page_file(str(name)), _TYPES[name.suffix]) for name in names}


def page_routes(index: str, prefix: str = "", policy: str = POLICY) -> list[web.RouteDef]:
    """`index` at the root, under that content security policy, and every file under /page/."""
    files = _files()

    async def answer(request: web.Request) -> web.Response:
        if (found := files.get(request.match_info.get("name", index))) is None:
            raise web.HTTPNotFound
        headers = {"Content-Security-Policy": policy}
        return web.Response(body=found[0], content_type=found[1], charset="utf-8", headers=headers)

    return [web.get(f"{prefix}/", answer), web.get(f"{prefix}/page/{{name:.+}}", answer)]
