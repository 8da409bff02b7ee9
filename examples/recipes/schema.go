package recipes

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/sqlthrottle/go/migrations"
)

// checkSchema belongs in a test that has run the app's own migrations.
// It fails when an upgrade of the library brings a migration that they lack.
func checkSchema(ctx context.Context, db *sql.DB) error {
	versions, err := migrations.Status(ctx, db)
	if err != nil {
		return err
	}
	if versions.Current < versions.Latest {
		return fmt.Errorf("the throttle's tables are at version %d of %d", versions.Current, versions.Latest)
	}
	return nil
}
