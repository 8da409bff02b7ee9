package httpthrottle

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// overTheWire sends a login over a real connection.
func overTheWire(t *testing.T, s *site) *http.Response {
	t.Helper()
	server := httptest.NewServer(s.handler)
	t.Cleanup(server.Close)
	server.Client().Timeout = 20 * time.Second
	r, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL, strings.NewReader("username=alice"))
	response, err := server.Client().Do(r)
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func TestClassifierSeesTheStartOfTheResponse(t *testing.T) {
	for _, want := range []int{0, 7, 1 << 20} {
		rest := strings.Repeat("x", 100_000)
		seen := make(chan string, 2)
		cfg := Config{ClassifyBytes: want, Classify: func(_ *http.Request, response Response) Outcome {
			seen <- fmt.Sprint(response.Status, " ", response.Header.Get("X-App"), " ", string(response.Body))
			return Success
		}}
		s := newSite(t, withDevices(sqlthrottle.Classic()), cfg, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusEarlyHints)
			w.Header().Set("X-App", "yes")
			w.Header().Set("Set-Cookie", "session=1")
			w.WriteHeader(http.StatusAccepted)
			for _, piece := range []string{"Wel", "come", rest} {
				w.(http.Flusher).Flush()
				fmt.Fprint(w, piece)
			}
		})
		response := overTheWire(t, s)
		body := readAll(response.Body)
		response.Body.Close()
		if response.StatusCode != http.StatusAccepted || body != "Welcome"+rest || len(response.Cookies()) != 2 {
			t.Errorf("ClassifyBytes %d: status %d, %d bytes, cookies %v", want, response.StatusCode, len(body), response.Cookies())
		}
		if got := <-seen; got != "202 yes "+body[:min(want, len(body))] || len(seen) > 0 {
			t.Errorf("ClassifyBytes %d: the classifier saw %.40q, and %d more", want, got, len(seen))
		}
	}
}

func TestFlushReachesTheClient(t *testing.T) {
	read := make(chan struct{})
	defer close(read)
	s := newSite(t, sqlthrottle.Classic(), Config{}, func(w http.ResponseWriter, _ *http.Request) {
		controller := http.NewResponseController(w)
		fmt.Fprintln(w, controller.SetWriteDeadline(time.Now().Add(time.Minute)))
		_ = controller.Flush()
		<-read
	})
	response := overTheWire(t, s)
	defer response.Body.Close()
	if line, err := bufio.NewReader(response.Body).ReadString('\n'); line != "<nil>\n" {
		t.Errorf("got %q, %v", line, err)
	}
}

func TestHijack(t *testing.T) {
	status := make(chan int, 1)
	cfg := Config{ClassifyBytes: 100, Classify: func(_ *http.Request, response Response) Outcome {
		status <- response.Status
		return Canceled
	}}
	s := newSite(t, sqlthrottle.Classic(), cfg, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := w.(http.Hijacker).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.0 200 OK\r\n\r\nraw")
	})
	response := overTheWire(t, s)
	defer response.Body.Close()
	if body, classified := readAll(response.Body), <-status; body != "raw" || classified != 101 {
		t.Errorf("body %q, classified as %d", body, classified)
	}
}
