"""The app of docs/tutorial-serve.md: a login form that knows nothing of sqlthrottle.

Usage: python3 plain_app.py [PORT]
"""

import secrets
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

FORM = """<form method="post" action="/signin">
  <label>Name <input name="user"></label>
  <label>Password <input name="pass" type="password"></label>
  <button>Sign in</button>
</form>"""


class App(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(200, "<p>Welcome.</p>" if self.path == "/home" else FORM)

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fields = parse_qs(body.decode(errors="replace"))
        if self.path != "/signin":
            self.answer(404, "<p>There is no such page.</p>")
        elif fields.get("user") == ["alice"] and fields.get("pass") == ["correct horse"]:
            cookie = f"session={secrets.token_hex(16)}; Path=/; HttpOnly"
            self.answer(303, "", [("Location", "/home"), ("Set-Cookie", cookie)])
        else:
            self.answer(200, "<p>Wrong name or password.</p>" + FORM)

    def answer(self, status, content, headers=()):
        page = f"<!doctype html><html><head><title>A plain app</title></head><body>{content}</body></html>\n".encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(page)))
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(page)


port = int(sys.argv[1]) if len(sys.argv) > 1 else 8000
ThreadingHTTPServer(("127.0.0.1", port), App).serve_forever()
