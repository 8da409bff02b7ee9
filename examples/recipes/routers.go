// Package recipes has the code of docs/recipes.md: common tasks, and the throttle
// inside other frameworks and protocols.
// Copy what you need: it is a module of its own, and not an API.
package recipes

import (
	"io"
	"net/http"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	"github.com/labstack/echo/v4"

	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// middleware is what httpthrottle.New returns.
type middleware = func(http.Handler) http.Handler

func routeChi(router chi.Router, protect middleware, login http.HandlerFunc) {
	router.With(protect).Post("/login", login)
}

func routeEcho(router *echo.Echo, protect middleware, login echo.HandlerFunc) {
	router.POST("/login", login, echo.WrapMiddleware(protect), writeErrors)
}

// writeErrors answers a handler's error while Classify can still see it.
func writeErrors(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		if err := next(c); err != nil {
			c.Error(err)
		}
		return nil
	}
}

func routeGin(router *gin.Engine, protect middleware, login gin.HandlerFunc) {
	router.POST("/login", forGin(protect), login)
}

func forGin(protect middleware) gin.HandlerFunc {
	return func(c *gin.Context) {
		own, reached := c.Writer, false
		defer func() { c.Writer = own }()
		protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			c.Writer, c.Request, reached = ginWriter{own, w}, r, true
			c.Next()
			if len(c.Errors) > 0 { // outer middleware has yet to answer these
				_ = httpthrottle.Fail(r)
			}
		})).ServeHTTP(own, c.Request)
		if !reached {
			c.Abort()
		}
	}
}

// ginWriter writes through the middleware, so that Classify sees the response before it is sent.
type ginWriter struct {
	gin.ResponseWriter
	through http.ResponseWriter
}

func (w ginWriter) Write(p []byte) (int, error)       { return w.through.Write(p) }
func (w ginWriter) WriteString(s string) (int, error) { return io.WriteString(w.through, s) }
func (w ginWriter) WriteHeaderNow()                   { w.through.WriteHeader(w.Status()) }
func (w ginWriter) Flush()                            { _ = http.NewResponseController(w.through).Flush() }
