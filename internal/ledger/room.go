package ledger

import (
	"github.com/sqlthrottle/go/internal/store"
)

// roomLifetime is how long an account gives room after it last signed in.
const roomLifetime = knownAddressLifetime

// roomRow returns the row by which the client's account gives room to its address
// and its block. An account has one such row in each block, so the row moves to
// the account's address whenever it is written. A revocation leaves the row.
func (c *Client) roomRow(at int64) store.Row {
	k := c.Keyring
	row := k.newRow(RoomRow, k.roomKeys(c.Key(store.Address))[0], at, roomLifetime)
	row.State = store.Succeeded
	row.Ticket = ticketOf(c.accountInBlockKey())
	row.SetKey(k.roomKeys(c.labelKeys.block)[0])
	row.SetKey(c.roomOwnerKeys()[0])
	return row
}

// RoomQuery returns the query that counts the room of some addresses and blocks.
// Each count stops at the largest need.
func (k *Keyring) RoomQuery(needed map[store.Key]int, now int64) store.UpToQuery {
	query := store.UpToQuery{Since: now - roomLifetime, Now: now}
	for key, most := range needed {
		query.Keys = append(query.Keys, k.roomKeys(key)...)
		query.Limit = max(query.Limit, int64(most))
	}
	return query
}

// Room returns the room of an address or a block, as far as a [Keyring.RoomQuery] counted it.
func (k *Keyring) Room(of store.Key, counts map[store.Key]int) int {
	// While the secret rotates, an account can have a row under each. Adding
	// the counts would take that account twice.
	room := 0
	for _, key := range k.roomKeys(of) {
		room = max(room, counts[key])
	}
	return room
}

// AddressRoomKey returns the key of the rows that give room to the client's address.
func (c *Client) AddressRoomKey() store.Key { return c.Keyring.roomKeys(c.labelKeys.address)[0] }
