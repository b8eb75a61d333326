"""Every route. A request only ever picks from tables that were filled at the start."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder

from retinex_stream.apps.serve.access import Access, Right
from retinex_stream.apps.serve.api import Api, as_json
from retinex_stream.apps.serve.camera import Camera
from retinex_stream.apps.serve.metrics import build_registry
from retinex_stream.apps.serve.pictures import serve_mp4, serve_snapshot, serve_stream
from retinex_stream.apps.serve.state import StateFile
from retinex_stream.apps.serve.websocket import serve_socket
from retinex_stream.core.errors import suggest

_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_PAGE_POLICY = (
    "default-src 'self'; media-src blob:; base-uri 'none'; form-action 'self'; frame-ancestors {}"
)
_CHALLENGE = {"WWW-Authenticate": "Bearer"}
_MAX_BODY = 4096  # bytes; of the login form, or of a change
_NO_UPGRADE = (
    "The page's WebSocket does not get through. Have the proxy pass on the Upgrade and "
    "Connection headers, as configs/nginx.conf does"
)


def build_app(cameras: Sequence[Camera], access: Access, state: StateFile) -> web.Application:
    routes = _Routes(cameras, access, state)
    app = web.Application(middlewares=[_refuse_in_json, routes.guard], client_max_size=_MAX_BODY)
    app.on_response_prepare.append(_add_headers)
    app.add_routes(
        [
            web.get("/", routes.page),
            web.post("/", routes.page),
            web.get("/page/{file}", routes.asset),
            web.get("/view/{name:.+}", routes.bare_page),
            web.get("/socket", routes.socket),
            web.post("/socket", routes.diagnose),
            web.get("/api/cameras", routes.cameras),
            web.get("/api/cameras/{name:.+}", routes.camera),
            web.patch("/api/cameras/{name:.+}", routes.change),
            web.get("/stream/{name:.+}.mjpg", routes.stream),
            web.get("/stream/{name:.+}.mp4", routes.mp4),
            web.get("/snapshot/{name:.+}.jpg", routes.snapshot),
            web.get("/healthz", routes.health),
            web.get("/metrics", routes.metrics),
        ]
    )
    return app


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


@web.middleware
async def _refuse_in_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPError as refusal:
        if request.path.startswith("/api/"):
            return as_json(refusal)
        raise


class _Routes:
    def __init__(self, cameras: Sequence[Camera], access: Access, state: StateFile) -> None:
        self._cameras = {camera.name: camera for camera in cameras}
        self._access = access
        self._api = Api(self._cameras, state)
        self._registry = build_registry(cameras)
        self._files = {
            file.name: file.read_text("utf-8")
            for file in (files(__package__) / "page").iterdir()
            if file.name.rpartition(".")[2] in _MEDIA_TYPES and not file.name.startswith(".")
        }

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.match_info.handler != self.asset:  # the same for everyone, and sent no token
            self._access.check_site(request)
        # These show nothing of any camera without the token. A new route is closed by default.
        is_open = request.match_info.handler in (self.page, self.asset, self.health)
        right = self._access.right_of(request)
        if not is_open and not right:
            raise web.HTTPUnauthorized(
                text="This needs the token: send 'Authorization: Bearer TOKEN', "
                "or add ?token=TOKEN.\n",
                headers=_CHALLENGE,
            )
        if request.method == "PATCH" and right < Right.CHANGE:
            raise web.HTTPForbidden(text="This token only views; a change needs RETINEX_TOKEN.\n")
        return await handler(request)

    async def page(self, request: web.Request) -> web.Response:
        try:
            offered = (await request.post()).get("token", request.query.get("token"))
        except (ValueError, LookupError):
            raise web.HTTPBadRequest(text="The form cannot be read.\n") from None
        right = self._access.right_given_by(offered) if isinstance(offered, str) else Right.NONE
        # A frame in another site gets no cookies, so its page keeps the token in its address.
        is_framed = right is Right.VIEW or request.headers.get("Sec-Fetch-Dest") == "iframe"
        if right and (request.method == "POST" or not is_framed):
            # The redirection takes the token out of the address bar.
            response = web.Response(status=303, headers={"Location": "./"})
            self._access.log_in(request, response, str(offered))
            return response
        if self._access.right_of(request):
            return self._file("index.html")
        response = self._file("login.html")
        response.set_status(401)
        response.headers.update(_CHALLENGE)
        if offered is not None:
            response.text = self._files["login.html"].replace('"alert" hidden', '"alert"')
        return response

    async def bare_page(self, request: web.Request) -> web.Response:
        self._camera(request)
        response, page = self._file("index.html"), self._files["index.html"]
        response.text = page.replace('"page/', '"../page/').replace("<body>", '<body class="bare">')
        return response

    async def asset(self, request: web.Request) -> web.Response:
        name = request.match_info["file"]
        if name not in self._files or name.endswith(".html"):
            raise web.HTTPNotFound
        return self._file(name)

    async def socket(self, request: web.Request) -> web.StreamResponse:
        if not web.WebSocketResponse().can_prepare(request):
            raise web.HTTPBadRequest(text=self._access.complain(_NO_UPGRADE))
        may_change = self._access.right_of(request) is Right.CHANGE
        return await serve_socket(request, self._cameras, self._api, may_change)

    async def diagnose(self, request: web.Request) -> web.Response:
        """A browser does not tell a page why its socket failed. This meets the same guards."""
        if "again" in request.query:  # the server could be reached before that attempt too
            raise web.HTTPBadRequest(text=self._access.complain(_NO_UPGRADE))
        return web.Response(status=204)

    async def cameras(self, request: web.Request) -> web.Response:
        return web.json_response(self._api.describe_all())

    async def camera(self, request: web.Request) -> web.Response:
        return web.json_response(self._api.describe(self._camera(request)))

    async def change(self, request: web.Request) -> web.Response:
        camera = self._camera(request)
        return web.json_response(await self._api.change(camera, await request.read()))

    async def stream(self, request: web.Request) -> web.StreamResponse:
        return await serve_stream(request, self._camera(request))

    async def mp4(self, request: web.Request) -> web.StreamResponse:
        return await serve_mp4(request, self._camera(request))

    async def snapshot(self, request: web.Request) -> web.Response:
        return await serve_snapshot(self._camera(request))

    async def health(self, request: web.Request) -> web.Response:
        live = [camera.state == "live" for camera in self._cameras.values()]
        troubles = {name: camera.outputs.troubles() for name, camera in self._cameras.items()}
        is_well = all(live) and not any(any(each.values()) for each in troubles.values())
        report: dict[str, object] = {
            "status": "ok" if is_well else "degraded" if any(live) else "down"
        }
        if self._access.right_of(request):
            report["cameras"] = {
                name: {
                    "state": camera.state,
                    "age": camera.latest.age,
                    "message": camera.message,
                    "outputs": troubles[name],
                }
                for name, camera in self._cameras.items()
            }
        return web.json_response(report, status=200 if any(live) else 503)

    async def metrics(self, request: web.Request) -> web.Response:
        encode, media_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._registry), headers={"Content-Type": media_type})

    def _camera(self, request: web.Request) -> Camera:
        name = request.match_info["name"]
        if name not in self._cameras:
            raise web.HTTPNotFound(text=f"No such camera; {suggest(name, self._cameras)}\n")
        return self._cameras[name]

    def _file(self, name: str) -> web.Response:
        return web.Response(
            text=self._files[name],
            content_type=_MEDIA_TYPES[name.rpartition(".")[2]],
            headers={"Content-Security-Policy": _PAGE_POLICY.format(self._access.frame_ancestors)},
        )
