// Package rules forwards to internal/rules, which new code should import.
package rules

import "github.com/sqlthrottle/go/internal/rules"

// The functions of internal/rules.
var (
	GivesRoom     = rules.GivesRoom
	EarnsRoom     = rules.EarnsRoom
	ForEveryLogin = rules.ForEveryLogin
	Actions       = rules.Actions
	Names         = rules.Names
	Find          = rules.Find
	NotReplayed   = rules.NotReplayed
)
