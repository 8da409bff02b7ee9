package settings

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/yamlfile"
)

// DefaultDatabase is the SQLite file of a serve that is given no DSN.
const DefaultDatabase = "sqlthrottle.db"

// maxSites bounds the throttles of one process.
const maxSites = 100

// A File is a configuration file.
type File struct {
	Path     string
	Settings List // those at the top, which every site inherits
	Sites    []Site
}

// A Site is one app, or one callout API, under the file's key "sites".
type Site struct {
	Name     string
	Line     int
	Settings List
}

// Load reads a configuration file. It does not know which flags exist; see
// [File.Apply]. A file that names no database gets the default one, beside
// the file, unless the environment names a database.
func Load(path string) (File, error) {
	f, err := yamlfile.Load(path, parse)
	if err != nil {
		return f, err
	}
	f.Path = path
	if _, ok := f.Settings.Find("dsn"); !ok && os.Getenv(dsn.Env) == "" {
		f.Settings = append(f.Settings, Setting{Name: "dsn", Values: []string{"sqlite:" + DefaultDatabase}, Line: 1})
	}
	return f, nil
}

func parse(data []byte) (f File, err error) {
	root, err := yamlfile.Kind{Name: "configuration file", IfEmpty: `list the apps under "sites"`}.Parse(data)
	if err != nil {
		return f, err
	}
	entries, err := root.Entries()
	if err != nil {
		return f, err
	}
	for _, e := range entries {
		if e.Key == "sites" {
			f.Sites, err = readSites(e)
		} else {
			err = f.Settings.read(e)
		}
		if err != nil {
			return f, err
		}
	}
	return f, nil
}

// A site's name is also its realm, and a label of its metrics.
var siteName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,64}$`)

func readSites(parent yamlfile.Entry) ([]Site, error) {
	if parent.Node.Kind != yaml.MappingNode || len(parent.Node.Content) == 0 {
		return nil, parent.Errorf(`expected a name for each site, such as "blog:", with the site's keys indented below it`)
	}
	entries, err := parent.Entries()
	if err != nil {
		return nil, err
	}
	if len(entries) > maxSites {
		return nil, parent.Errorf("there may be at most %d", maxSites)
	}
	var sites []Site
	for _, e := range entries {
		if !siteName.MatchString(e.Key) {
			return nil, yamlfile.ErrorAt(e.Line, "a site's name is up to 64 letters, digits and . _ -")
		}
		keys, err := e.Entries()
		if err != nil {
			return nil, err
		}
		site := Site{Name: e.Key, Line: e.Line}
		for _, key := range keys {
			if err := site.Settings.read(key); err != nil {
				return nil, err
			}
		}
		sites = append(sites, site)
	}
	return sites, nil
}

// Anything else in the place of a key is not quoted in errors: it may be a DSN.
var plainKey = regexp.MustCompile(`^[\pL\d_ -]+$`)

// secretKeys are the keys whose values may hold a password, with what those values are.
var secretKeys = map[string]string{"dsn": "DSN", "webhook": "URL"}

// read adds a key of the file. "--trust-proxy" and "trust_proxy" are both "trust-proxy".
func (l *List) read(e yamlfile.Entry) error {
	if !plainKey.MatchString(e.Key) {
		return yamlfile.ErrorAt(e.Line, `expected "key: value", where the key is the name of a flag`)
	}
	s := Setting{Name: strings.ReplaceAll(strings.TrimPrefix(e.Key, "--"), "_", "-"), Line: e.Line}
	if _, twice := l.Find(s.Name); twice {
		return yamlfile.ErrorAt(e.Line, "%q is given twice", s.Name)
	}
	if e.Null() {
		return e.Errorf("has no value")
	}
	s.bare = e.Node.Kind == yaml.ScalarNode && e.Node.Style == 0
	for _, item := range e.Items() {
		value, err := readValue(item)
		if what, isSecret := secretKeys[s.Name]; err != nil && isSecret { // the error may quote the value
			err = e.Errorf("expected one %s, in UTF-8, in straight quotes or none", what)
		}
		if err != nil {
			return err
		}
		s.Values = append(s.Values, value)
	}
	*l = append(*l, s)
	return nil
}

// readValue keeps a quoted value as it is, even if that is empty or ends in a space.
func readValue(e yamlfile.Entry) (string, error) {
	quoted := e.Node.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0
	if quoted && strings.TrimSpace(e.Node.Value) == "" {
		return e.Node.Value, nil
	}
	text, err := e.Text()
	if quoted {
		return e.Node.Value, err
	}
	return text, err
}

// Errorf returns an error that names the file and, unless it is 0, the line.
func (f File) Errorf(line int, format string, args ...any) error {
	return fmt.Errorf("%s: %w", f.Path, yamlfile.ErrorAt(line, format, args...))
}

// Apply gives a flag the values of a setting. Paths from the file are relative to the file.
func (f File) Apply(flags *pflag.FlagSet, s Setting) error {
	flag := flags.Lookup(s.Name)
	if flag == nil {
		return f.Errorf(s.Line, "%s", unknownKey(flags, s.Name))
	}
	inFile := s.Line > 0
	if inFile && !TakesList(flag) && len(s.Values) != 1 {
		return f.Errorf(s.Line, "%s: takes one value, not a list", s.Name)
	}
	// "login-path: /a, /b" would be one path, and leave both logins unprotected.
	if s.bare && flag.Value.Type() == "stringArray" && strings.Contains(s.Values[0], ",") {
		return f.Errorf(s.Line, "%s: put a list in brackets, as in [a, b], and a value with a comma in quotes", s.Name)
	}
	for _, value := range s.Values {
		if inFile {
			value = f.flagValue(flag, value)
		}
		if err := flag.Value.Set(value); err != nil {
			return f.Errorf(s.Line, "%s: %.60q: %s", s.Name, redact(s.Name, value), problem(flag, value, err))
		}
		flag.Changed = true
	}
	return nil
}

// Fill applies those of the file's top settings that are named, unless the
// command line has set their flags.
func (f File) Fill(flags *pflag.FlagSet, names ...string) error {
	for _, name := range names {
		if s, ok := f.Settings.Find(name); ok && !flags.Changed(name) {
			if err := f.Apply(flags, s); err != nil {
				return err
			}
		}
	}
	return nil
}

func unknownKey(flags *pflag.FlagSet, key string) string {
	names := []string{"sites"}
	flags.VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	switch nearest := yamlfile.Nearest(key, names); nearest {
	case "":
		return fmt.Sprintf(`unknown key %.60q: the keys are "sites" and the flags of "sqlthrottle serve --help"`, key)
	case key:
		return fmt.Sprintf("%q belongs at the top of the file", key)
	default:
		return fmt.Sprintf("unknown key %.60q: did you mean %q?", key, nearest)
	}
}

// problem puts a flag's complaint in words; pflag's own name Go's functions.
func problem(flag *pflag.Flag, value string, err error) string {
	switch {
	case !errors.As(err, new(*strconv.NumError)):
		return dsn.RedactArguments(err.Error(), []string{value})
	case flag.Value.Type() == "bool":
		return "use true or false"
	}
	return "use a number such as 25 or 1000"
}

// filenameAnnotation is what cobra's MarkFlagFilename puts on a flag. Importing
// cobra for its constant would add that package to the pruner.
const filenameAnnotation = "cobra_annotation_bash_completion_filename_extensions"

// flagValue turns a value of the file into what would be typed after the flag.
func (f File) flagValue(flag *pflag.Flag, value string) string {
	_, namesFile := flag.Annotations[filenameAnnotation]
	switch {
	case flag.Value.Type() == "bool":
		entry := yamlfile.Entry{Node: &yaml.Node{Kind: yaml.ScalarNode, Value: value}}
		if on, err := entry.Boolean(); err == nil {
			return strconv.FormatBool(on)
		}
	case namesFile:
		return f.resolve(value)
	case flag.Name == "dsn":
		if path, _ := dsn.SQLitePath(value); path != "" {
			_, query, _ := strings.Cut(value, "?")
			return strings.TrimSuffix("sqlite:"+f.resolve(path)+"?"+query, "?")
		}
	case strings.HasPrefix(value, "unix:"):
		return "unix:" + f.resolve(strings.TrimPrefix(value, "unix:"))
	}
	return value
}

func (f File) resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.Path), path)
}
