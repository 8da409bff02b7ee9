package dsn

import (
	"regexp"
	"strconv"
	"strings"
)

const (
	mask        = "xxxxx"
	hostAndPort = `(\[[^\]]*\]|[^:/?,]*)(:\d{0,5})?`
)

var (
	// The end of a badly quoted password cannot be found, so this takes the rest.
	passwordParameter = regexp.MustCompile(`(?is)((?:pass(?:word|wd)?|pwd)\s*=).*`)
	// In "postgres://user:secret/name" the host is missing and the "port" is a password.
	hostsAndPorts = regexp.MustCompile(`^` + hostAndPort + `(,` + hostAndPort + `)*([/?]|$)`)
)

// Redact returns s with its password hidden, for messages. Where it cannot tell
// where a password ends, it hides more.
func Redact(s string) string {
	s, form := identify(s)
	switch form {
	case postgresURL, mysqlURL:
		scheme, rest, _ := strings.Cut(s, "://")
		if !strings.Contains(rest, "@") && !hostsAndPorts.MatchString(rest) {
			user, _, _ := strings.Cut(rest, ":")
			rest = user + ":" + mask + "@"
		}
		return scheme + "://" + hideCredentials(rest)
	case mysqlNative:
		return hideCredentials(s)
	case postgresKeywords:
		if strings.Contains(s, "://") { // a whole line of an env file: NAME=postgres://...
			return hideCredentials(s)
		}
		return hideParameter(s)
	case sqliteFile:
		return hideParameter(s)
	default:
		return "(unrecognised DSN)"
	}
}

// hideCredentials hides the password in "user:password@rest?password=...".
func hideCredentials(s string) string {
	colon, at := strings.Index(s, ":"), strings.LastIndex(s, "@")
	if colon < 0 || at < colon {
		return hideParameter(s)
	}
	if passwordParameter.MatchString(s[:at]) { // the @ may be part of that parameter
		return hideParameter(s[:colon] + ":" + mask)
	}
	return hideParameter(s[:colon] + ":" + mask + s[at:])
}

func hideParameter(s string) string {
	return passwordParameter.ReplaceAllString(s, "${1}"+mask)
}

// RedactArguments hides the password of any DSN in args that message quotes, as
// a flag parser's errors do when a DSN follows the wrong flag.
func RedactArguments(message string, args []string) string {
	for _, arg := range args {
		if strings.HasPrefix(arg, "-") {
			_, arg, _ = strings.Cut(arg, "=")
		}
		if _, form := identify(arg); form != unknown {
			quoted := strconv.Quote(arg)
			message = strings.NewReplacer(arg, Redact(arg), quoted[1:len(quoted)-1], Redact(arg)).Replace(message)
		}
	}
	return message
}
