package httpthrottle

import (
	"cmp"
	"fmt"
	"iter"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// Proxies describes what stands between clients and the app. The zero value
// trusts nothing, so the client is the peer of the connection.
type Proxies struct {
	// Trusted holds the addresses of the proxies.
	Trusted []netip.Prefix
	// UnixSocket trusts whatever connects through a Unix socket.
	UnixSocket bool
	// Header is the one header that is read: "X-Forwarded-For" (the default),
	// "Forwarded", or any other that holds addresses, such as "X-Real-IP".
	// The proxy must overwrite it or append to it.
	Header string
}

var isHeaderName = regexp.MustCompile(`^[\w-]+$`).MatchString

func (p Proxies) header() string { return cmp.Or(p.Header, "X-Forwarded-For") }

// ClientAddr returns the canonical address of r's client: the first one that
// is not a trusted proxy, walking from the peer leftwards through the header.
// Whatever lies further left is the client's own claim. A hop that is not an
// address ends the walk at the proxy that wrote it.
//
// With no address at all, the error wraps [sqlthrottle.ErrNoAddress].
func (p Proxies) ClientAddr(r *http.Request) (netip.Addr, error) {
	client, err := ipblock.Parse(r.RemoteAddr)
	switch {
	case err == nil && !p.trusts(client):
		return client, nil
	case err != nil && (!p.UnixSocket || !viaUnixSocket(r)):
		return netip.Addr{}, fmt.Errorf("%w: RemoteAddr is %q; behind a Unix socket, set Config.Proxies.UnixSocket",
			sqlthrottle.ErrNoAddress, r.RemoteAddr)
	}
	for hop := range p.hops(r) {
		addr, err := ipblock.Parse(hop)
		if err != nil {
			break
		}
		client = addr
		if !p.trusts(client) {
			break
		}
	}
	if !client.IsValid() {
		return client, fmt.Errorf("%w: the proxy on the Unix socket put none in %s", sqlthrottle.ErrNoAddress, p.header())
	}
	return client, nil
}

func (p Proxies) trusts(addr netip.Addr) bool {
	return slices.ContainsFunc(p.Trusted, func(prefix netip.Prefix) bool { return ipblock.CanonicalPrefix(prefix).Contains(addr) })
}

func viaUnixSocket(r *http.Request) bool {
	_, unix := r.Context().Value(http.LocalAddrContextKey).(*net.UnixAddr)
	return unix || r.RemoteAddr == "" || r.RemoteAddr == "@"
}

// hops yields the header's entries, the nearest first.
func (p Proxies) hops(r *http.Request) iter.Seq[string] {
	forwarded := strings.EqualFold(p.header(), "Forwarded")
	return func(yield func(string) bool) {
		for _, line := range slices.Backward(r.Header.Values(p.header())) {
			for hop := range splitBackward(line, ',') {
				if forwarded {
					hop = forwardedFor(hop)
				}
				if !yield(hop) {
					return
				}
			}
		}
	}
}

// forwardedFor returns the one "for" parameter of an RFC 7239 element, or "".
func forwardedFor(element string) string {
	var found []string
	for pair := range splitBackward(element, ';') {
		if name, value, _ := strings.Cut(pair, "="); strings.EqualFold(name, "for") {
			value, _, _ = strings.Cut(strings.Trim(value, `"`), ":_") // an obfuscated port
			found = append(found, value)
		}
	}
	if len(found) != 1 {
		return ""
	}
	return found[0]
}

// splitBackward yields the trimmed items of s, the last first, and keeps
// quoted strings whole. It scans from the right so that a quote left open by
// the client cannot swallow what a proxy appended.
func splitBackward(s string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		quoted, end := false, len(s)
		for i := len(s) - 1; i >= 0; i-- {
			switch {
			case s[i] == '"':
				// Within a string, the only quote that is not escaped is the opening one.
				quoted = !quoted || i > 0 && s[i-1] == '\\'
			case s[i] == separator && !quoted:
				if !yield(strings.TrimSpace(s[i+1 : end])) {
					return
				}
				end = i
			}
		}
		yield(strings.TrimSpace(s[:end]))
	}
}

// hiddenProxy notices a proxy that nobody configured: several logins in a row
// come from one private address, and all say that they were forwarded.
type hiddenProxy struct {
	mu     sync.Mutex
	peer   netip.Addr
	streak int
	warned bool
}

const hiddenProxyStreak = 3

var privateNetworks = ipblock.NewSet(ipblock.Private()...)

// suspect returns true at most once.
func (h *hiddenProxy) suspect(p Proxies, r *http.Request, peer netip.Addr) bool {
	if len(p.Trusted) > 0 || p.UnixSocket {
		return false
	}
	forwarded := privateNetworks.Contains(peer) && slices.ContainsFunc(
		[]string{p.header(), "X-Forwarded-For", "Forwarded", "X-Real-Ip"},
		func(name string) bool { return r.Header.Get(name) != "" })

	h.mu.Lock()
	defer h.mu.Unlock()
	if !forwarded || peer != h.peer {
		h.peer, h.streak = peer, 0
	}
	if forwarded {
		h.streak++
	}
	if h.warned || h.streak < hiddenProxyStreak {
		return false
	}
	h.warned = true
	return true
}
