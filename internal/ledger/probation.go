package ledger

import "github.com/sqlthrottle/go/internal/store"

// A risky sign-in that nobody could check earns no trust. It leaves a probation
// row in place of its known address. If nobody revokes the account's trust for
// [ProbationTime], the account's sign-ins from that block count as calm. Without
// that, a stranger's few guesses a day would keep the owner untrusted for ever.
const (
	ProbationTime     = 3 * day
	ProbationLifetime = knownAddressLifetime
)

// ProbationRow returns the row that starts the client's probation at a time.
func (c *Client) ProbationRow(at int64) store.Row {
	key := c.ProbationKey()
	row := c.Keyring.newRow(ProbationRow, key, at, ProbationLifetime)
	row.Ticket = ticketOf(key)
	row.SetKey(c.ownerKeys()[0]) // by which a revocation deletes the row
	return row
}
