package mysql8

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/queries"
)

// suite is the packages whose tests make the library speak to MySQL.
var suite = []string{"./integration", "./migrations", "./cmd/pruner", "./internal/store"}

func TestGrammarRefusesWhatOnlyMariaDBTakes(t *testing.T) {
	for _, statement := range []string{
		"SET STATEMENT max_statement_time = 1 FOR SELECT 1",
		"DELETE FROM t WHERE id = 1 RETURNING id",
		"SELECT id FROM t FOR UPDATE WAIT 1",
		"CREATE TABLE t (a INT, b INT AS (a) PERSISTENT)",
		"SELECT 1; CREATE SEQUENCE s",
	} {
		if Parse(statement) == nil {
			t.Errorf("parsed %s", statement)
		}
	}
}

func TestStatementsOfTheSuiteAreInTheGrammar(t *testing.T) {
	statements := runSuite(t)
	refused := 0
	for _, statement := range statements {
		if err := Parse(statement); err != nil {
			t.Errorf("%v in:\n%.2000s", err, statement)
			if refused++; refused == 20 {
				t.Fatal("stopping at 20")
			}
		}
	}

	// A statement that the suite never sends would otherwise pass unseen.
	templates, err := queries.Statements(queries.MySQL)
	if err != nil {
		t.Fatal(err)
	}
	for _, statement := range statements {
		statements = append(statements, hint.ReplaceAllString(statement, ""))
	}
	for name, template := range templates {
		sent := slices.ContainsFunc(statements, renderings(template).MatchString)
		if !sent && (strings.Contains(template, "{{") || Parse(template) != nil) {
			t.Errorf("no test in %v sends %s.sql, and it does not parse as it stands", suite, name)
		}
	}
	t.Logf("parsed %d distinct statements, and looked for %d templates among them", len(statements)/2, len(templates))
}

var (
	comment = regexp.MustCompile(`(?m)^--.*\n|\s+\z`)
	hint    = regexp.MustCompile(`(?s) /\*\+.*?\*/`)    // that bounded.sql puts into the others
	mark    = regexp.MustCompile(`\\\{\\\{\w+\\\}\\\}`) // as QuoteMeta leaves it
)

// renderings matches the statements that hold a template, whatever fills its marks.
func renderings(template string) *regexp.Regexp {
	literal := regexp.QuoteMeta(comment.ReplaceAllString(template, ""))
	return regexp.MustCompile("(?s)" + mark.ReplaceAllString(literal, ".*"))
}

// runSuite runs the suite on a MariaDB that logs all it is sent, and returns
// each distinct statement in that log.
func runSuite(t *testing.T) (statements []string) {
	server, err := testdb.Start(t.Context(), testdb.MariaDB, testdb.Options{Args: []string{"--general-log", "--log-output=TABLE"}})
	testdb.Need(t, err)
	t.Cleanup(func() {
		if err := server.Close(); err != nil {
			t.Error(err)
		}
	})
	cmd := exec.CommandContext(t.Context(), "go", append([]string{"test", "-count=1", "-skip=/^(sqlite|postgres|memory)$"}, suite...)...)
	cmd.Dir, cmd.Env = "..", append(os.Environ(), testdb.Variable(queries.MySQL)+"="+server.DSN)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("the suite: %v\n%s", err, out)
	}

	// "Execute" is the server's own rendering of what it had as "Prepare".
	rows, err := testdb.Open(t, server.DSN).QueryContext(t.Context(),
		"SELECT argument FROM mysql.general_log WHERE command_type IN ('Query', 'Prepare')")
	if err != nil {
		t.Fatal(err)
	}
	defer rows.Close()
	for rows.Next() {
		var statement string
		if err := rows.Scan(&statement); err != nil {
			t.Fatal(err)
		}
		statements = append(statements, statement)
	}
	if err := rows.Err(); err != nil {
		t.Fatal(err)
	}
	slices.Sort(statements)
	return slices.Compact(statements)
}
