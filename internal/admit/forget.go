package admit

import "github.com/sqlthrottle/go/internal/ledger"

// localState is something that a process knows beside the table. Every kind has
// a bound, and a lifetime after which another replica's undo has reached it:
//
//	state         holds                            lives
//	refusalCache  what stopped recent attempts     0.8 s
//	banCache      the bans                         0.8 s, or through an outage
//	trustCache    the known addresses              until the row's last day, or a count finds the row gone
//	heldSecrets   secrets that are not yet wrong,  until the attempt is settled anywhere or is unlocked,
//	              and groups of duplicates         and at most for the longest rule on the secret
//	standIn       the rows of outages              until the database has been up for an hour
//	traffic       how attempts have ended          seconds; an attack, five minutes
//	doubts        who is not presumed to fit       ten minutes; an account, until it succeeds
//	fullness      how full the log was             until a count shows otherwise
//	Pacer         when something was last done     the interval of that thing
type localState interface {
	// forget drops or amends whatever an undo at the time now has made untrue.
	forget(undo *ledger.Undo, now int64)
}

// Forget applies an undo to all that this process knows beside the table. After
// a change that concerns no key, such as a ban or a new policy, the undo is empty.
func (g *Gate) Forget(undo ledger.Undo) {
	now := g.clock.now()
	// The refusal cache comes last, since it holds facts that were read from the others.
	states := [...]localState{&g.bans, g.trust, &g.secrets, g.standIn, &g.traffic, &g.doubts, &g.db.fullness, &g.Pacer, &g.refusals}
	for _, state := range states {
		state.forget(&undo, now)
	}
}
