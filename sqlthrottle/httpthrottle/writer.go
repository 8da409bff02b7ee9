package httpthrottle

import (
	"bufio"
	"cmp"
	"net"
	"net/http"
)

// heldWriter holds a response back until it has the status and the first want
// bytes of the body, so that beforeSend can see them and still add headers.
type heldWriter struct {
	http.ResponseWriter
	want       int
	beforeSend func(Response)

	status   int
	body     []byte
	flushed  bool // a Flush is owed
	released bool
}

func (w *heldWriter) WriteHeader(status int) {
	informational := status < http.StatusOK && status != http.StatusSwitchingProtocols
	switch {
	case w.released || informational:
		w.ResponseWriter.WriteHeader(status)
	case w.status == 0:
		w.status = status
		if w.want == 0 || status == http.StatusSwitchingProtocols {
			_ = w.release() // there is no body yet whose write could fail
		}
	}
}

func (w *heldWriter) Write(p []byte) (int, error) {
	if w.released {
		return w.ResponseWriter.Write(p)
	}
	w.status = cmp.Or(w.status, http.StatusOK)
	w.body = append(w.body, p...)
	if len(w.body) >= w.want {
		if err := w.release(); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// release sends what has been held back. From then on w only passes calls on.
func (w *heldWriter) release() error {
	if w.released {
		return nil
	}
	w.released = true
	status := cmp.Or(w.status, http.StatusOK)
	w.beforeSend(Response{Status: status, Header: w.Header(), Body: w.body[:min(len(w.body), w.want)]})
	w.ResponseWriter.WriteHeader(status)
	if len(w.body) > 0 {
		if _, err := w.ResponseWriter.Write(w.body); err != nil {
			return err
		}
	}
	if w.flushed {
		w.Flush()
	}
	return nil
}

// Flush implements [http.Flusher].
func (w *heldWriter) Flush() { _ = w.FlushError() }

// FlushError is what [http.ResponseController] calls.
func (w *heldWriter) FlushError() error {
	if !w.released {
		w.WriteHeader(http.StatusOK)
	}
	if !w.released {
		// A reverse proxy flushes before the first byte of a chunked body.
		// Obeying it would show the classifier an empty page.
		w.flushed = true
		return nil
	}
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// Hijack implements [http.Hijacker].
func (w *heldWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if w.status != 0 {
		if err := w.release(); err != nil {
			return nil, nil, err
		}
	}
	conn, buffers, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err == nil && !w.released {
		w.released = true
		w.beforeSend(Response{Status: http.StatusSwitchingProtocols, Header: w.Header()})
	}
	return conn, buffers, err
}

// Unwrap lets [http.ResponseController] reach the deadlines.
func (w *heldWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
