// Package safetext forwards to internal/safetext, which new code should import.
package safetext

import "github.com/sqlthrottle/go/internal/safetext"

// The functions of internal/safetext.
var (
	Terminal = safetext.Terminal
	Hidden   = safetext.Hidden
	Cell     = safetext.Cell
)
