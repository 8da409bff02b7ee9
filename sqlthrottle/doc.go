// Package sqlthrottle stops password guessing without locking real users out. It
// keeps its counts in the PostgreSQL, MySQL or SQLite database that the app
// already has, so its limits hold across all of the app's replicas.
//
// # One login
//
// Create the tables with package migrations, and make one [Throttle] with [New].
// Then call [Throttle.Begin] before each password check, and tell the [Attempt]
// how the check went:
//
//	attempt, err := throttle.Begin(ctx, sqlthrottle.Login{Username: name, Addr: addr})
//	if err != nil {
//		return err // a fault, such as a database that is down
//	}
//	if !attempt.Allowed() {
//		return tooMany(attempt.RetryAfter()) // a refusal is a result, not an error
//	}
//	if !passwordIsRight(name, password) {
//		return attempt.Fail(ctx)
//	}
//	return attempt.Succeed(ctx)
//
// An allowed attempt counts as a failure from the start, so parallel guesses
// cannot outrun a limit. [Attempt.Succeed] takes that failure back, as does
// [Attempt.Cancel] if no password was checked.
//
// For a net/http handler, package httpthrottle makes these calls, and also takes
// care of cookies, puzzles and the client's address. Most apps should start there.
//
// # Choosing a policy
//
// A [Policy] is a list of rules, each of which counts failures by address, by
// account or in some other way. The zero [Config] has only four limits over ten
// seconds, which stop fast guessing. [Recommended] stops patient guessers too. It
// makes them wait longer after each failure, and has their browsers solve puzzles.
// It also forgives typos, and trusts a device or an address that has signed in
// before, so that an attack on an account does not keep its owner out. For
// clients that can solve no puzzle, [Preset] has "headless".
//
// # Seeing what happened
//
// [Config.OnNotice] gets news that is fit to send to a person, such as an attack on
// her account. With [Config.History], [Throttle.History] and [Throttle.Summary] say
// what happened earlier. [Throttle.Explain] says why somebody is turned away, and
// [Throttle.Unlock] lets her back in. Package console offers the same as web pages.
//
// No limit stops a thief who has the right password. [Attempt.Risks] says when a
// password may be stolen, so that the app can ask for a second proof.
//
// The repository's docs directory has tutorials, and how-it-works.md has a glossary.
package sqlthrottle
